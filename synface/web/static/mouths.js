// The user's own pictures, in the drawn face's place. Each is centred on the largest.

export async function createMouths(parent, names, query) {
  const pictures = Object.fromEntries(await Promise.all(names.map(async (name) => {
    const picture = Object.assign(new Image(), { src: `mouths/${name}.png${query}` });
    await new Promise((resolve) => (picture.onload = picture.onerror = resolve));
    return [name, picture];
  })));
  const largest = (side) => Math.max(...Object.values(pictures).map((picture) => picture[side]));
  const canvas = Object.assign(document.createElement("canvas"), { width: largest("width"), height: largest("height") });
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "Your mouth pictures");
  parent.append(canvas);
  const pen = canvas.getContext("2d");
  return {
    draw(_pose, mouth) {
      if (canvas.dataset.mouth === mouth) return;
      canvas.dataset.mouth = mouth;
      pen.clearRect(0, 0, canvas.width, canvas.height);
      for (const picture of new Set([pictures.base, pictures[mouth]])) {
        if (picture?.width) pen.drawImage(picture, (canvas.width - picture.width) >> 1, (canvas.height - picture.height) >> 1);
      }
    },
    view() {},
    blink() {},
  };
}
