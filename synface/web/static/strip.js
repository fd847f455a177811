// The scrolling strip of recognised phones under the face.
//
// Its right edge is now. A phone's hue shows its viseme, and the greyer it is, the lower its confidence.

const PIXELS_PER_SECOND = 330;
const MAX_EARLIER_EVENTS = 400;
const MIN_BOX_PIXELS = 2;
const MIN_LABELLED_PIXELS = 9;
// In degrees. Vowels are red to yellow, and consonants green to pink.
const VOWEL_HUES = { aa: 38, E: 52, ih: 70, oh: 22, ou: 5 };
const CONSONANT_HUES = { PP: 335, FF: 305, TH: 275, DD: 215, kk: 235, CH: 165, SS: 185, nn: 200, RR: 135 };

/** Make a strip that draws on `canvas`. */
export function createStrip(canvas) {
  const context = canvas.getContext("2d");
  let events = [];

  function clear(width, height) {
    canvas.width = width * devicePixelRatio; // which also resets the context
    canvas.height = height * devicePixelRatio;
    context.scale(devicePixelRatio, devicePixelRatio);
    context.fillStyle = "#1b2530";
    context.fillRect(0, 0, width, height);
    context.font = "600 12px system-ui, sans-serif";
    context.textAlign = "center";
    context.textBaseline = "middle";
  }

  function drawPhone({ phone, viseme, confidence }, left, right, height) {
    const width = right - left;
    if (viseme === "sil" || width < MIN_BOX_PIXELS) return;
    const hue = VOWEL_HUES[viseme] ?? CONSONANT_HUES[viseme];
    const saturation = 15 + 55 * confidence;
    context.fillStyle = `hsl(${hue} ${saturation}% 72%)`;
    context.beginPath();
    context.roundRect(left, 3, width - 1, height - 6, 4);
    context.fill();
    context.fillStyle = "#10161d";
    if (width > MIN_LABELLED_PIXELS) context.fillText(phone, (left + right) / 2, height / 2, width - 2);
  }

  return {
    /** Add a phone's event. Any that are not earlier belong to another session, and are dropped. */
    add(event) {
      events = events.filter((old) => old.time < event.time).slice(-MAX_EARLIER_EVENTS);
      events.push(event);
    },

    /** Drop all the events, which were another caller's. */
    forget() {
      events = [];
    },

    /** Draw the strip with its right edge at `now`, in seconds of audio. */
    draw(now) {
      const { clientWidth: width, clientHeight: height } = canvas;
      const xOf = (time) => Math.min(width - (now - time) * PIXELS_PER_SECOND, width);
      clear(width, height);
      events.forEach((event, index) => {
        const endTime = events[index + 1]?.time ?? now;
        drawPhone(event, Math.max(xOf(event.time), 0), xOf(endTime), height);
      });
    },
  };
}
