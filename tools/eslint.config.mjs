import { createRequire } from "node:module";

// tests/harness/browser.py installs the linter beside Python, and .ci/run puts that place in NODE_PATH.
const require = createRequire(import.meta.url);
const globals = require("globals");
const pages = ["synface/web/**/*.js"];
// Chromium 103 has `findLast`. The other rules take any `map`, `drop` or the like for an iterator's.
const iteratorMethods = ["drop", "every", "filter", "find", "flatmap", "foreach", "map", "reduce", "some"];
const harmless = ["array-prototype-findlast-findlastindex", ...iteratorMethods.map((name) => `iterator-prototype-${name}`)];

export default [
  { ignores: [".venv*/", "**/dist/"] },
  require("@eslint/js").configs.recommended,
  { files: ["**/*.js"], languageOptions: { globals: { ...globals.browser, ...globals.audioWorklet } } },
  { files: ["**/*.mjs"], languageOptions: { globals: globals.node } },
  // OBS 28 to 30 embed Chromium 103, which has the language of 2022 and the web APIs of its day.
  { ...require("eslint-plugin-compat").configs["flat/recommended"], files: pages, settings: { browsers: ["chrome 103"] } },
  { ...require("eslint-plugin-es-x").configs["flat/restrict-to-es2022"], files: pages, settings: { "es-x": { aggressive: true } } },
  { files: pages, rules: Object.fromEntries(harmless.map((name) => [`es-x/no-${name}`, "off"])) },
];
