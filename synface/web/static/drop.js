// Turns what was dropped on the app's page into uploads: one for each model, or one for all the pictures.

const PICTURE = /\.(a?png|gif|webp|jpe?g|jfif)$/i;
const MODEL = /\.(vrm|glb|gltf|fbx|pm[xd]|blend)$/i; // the server says how to convert those that it must
const USABLE_MODEL = /\.(vrm|glb)$/i;
const MAX_FOLDER_DEPTH = 2;

/**
 * Read a drop. It must be called during the event.
 *
 * @returns {Promise<object>} Its `files`, and the `name` of the folder if it was just one. A picture from a
 *   subfolder has that folder's name before its own, since it may name an expression.
 */
export async function readDrop({ files, items }) {
  const entries = [...items].map((item) => item.webkitGetAsEntry?.()).filter(Boolean);
  if (!entries.some(({ isDirectory }) => isDirectory)) return { files: [...files], name: "" };
  const name = entries.length === 1 ? entries[0].name : "";
  const found = await filesOf(name ? await entriesOf(entries[0]) : entries, "", 1);
  const usable = found.filter((file) => PICTURE.test(file.name) || MODEL.test(file.name));
  if (!usable.length) throw new Error("that folder holds no model and no pictures");
  return { files: usable, name };
}

/**
 * Group files into uploads.
 *
 * @returns `uploads`, each a list of files, and the files that are `leftOut`, such as a model's textures.
 */
export function groupFiles(files) {
  const matching = (pattern) => files.filter(({ name }) => pattern.test(name));
  const models = [matching(USABLE_MODEL), matching(MODEL)].find((list) => list.length);
  const pictures = matching(PICTURE);
  let uploads = [files.slice(0, 1)]; // for the server to say what it is
  if (models) uploads = models.map((model) => [model]);
  else if (pictures.length) uploads = [pictures];
  return { uploads, leftOut: files.filter((file) => !uploads.flat().includes(file)) };
}

async function filesOf(entries, prefix, depth) {
  const files = [];
  for (const entry of entries.filter(({ name }) => !/^(\.|__MACOSX)/.test(name))) {
    if (entry.isFile) {
      const file = await new Promise((resolve, reject) => entry.file(resolve, reject));
      files.push(prefix && PICTURE.test(file.name) ? new File([file], prefix + file.name) : file);
    } else if (depth < MAX_FOLDER_DEPTH) {
      files.push(...(await filesOf(await entriesOf(entry), `${entry.name} `, depth + 1)));
    }
  }
  return files;
}

// A folder's reader gives its entries a hundred at a time.
async function entriesOf(folder) {
  const reader = folder.createReader();
  const entries = [];
  for (;;) {
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!batch.length) return entries;
    entries.push(...batch);
  }
}
