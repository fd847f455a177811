// The scrolling strip of phones. The right edge is now; a pale phone is a doubtful one.

const PIXELS_A_SECOND = 330;
const KEPT = 400;
const VOWELS = { aa: 38, E: 52, ih: 70, oh: 22, ou: 5 };
const CONSONANTS = { PP: 335, FF: 305, TH: 275, DD: 215, kk: 235, CH: 165, SS: 185, nn: 200, RR: 135 };

export function createStrip(canvas) {
  const pen = canvas.getContext("2d");
  let events = [];
  return {
    add(event) {
      events = events.filter((old) => old.time < event.time).slice(-KEPT);
      events.push(event);
    },
    draw(now) {
      const { clientWidth: width, clientHeight: height } = canvas;
      canvas.width = width * devicePixelRatio;
      canvas.height = height * devicePixelRatio;
      pen.scale(devicePixelRatio, devicePixelRatio);
      pen.fillStyle = "#1b2530";
      pen.fillRect(0, 0, width, height);
      Object.assign(pen, { font: "600 12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
      const x = (time) => Math.min(width - (now - time) * PIXELS_A_SECOND, width);
      events.forEach((event, i) => {
        const [left, right] = [Math.max(x(event.time), 0), x(events[i + 1]?.time ?? now)];
        if (event.viseme === "sil" || right - left < 2) return;
        const hue = VOWELS[event.viseme] ?? CONSONANTS[event.viseme];
        pen.fillStyle = `hsl(${hue} ${15 + 55 * event.confidence}% 72%)`;
        pen.beginPath();
        pen.roundRect(left, 3, right - left - 1, height - 6, 4);
        pen.fill();
        pen.fillStyle = "#10161d";
        if (right - left > 9) pen.fillText(event.phone, (left + right) / 2, height / 2, right - left - 2);
      });
    },
  };
}
