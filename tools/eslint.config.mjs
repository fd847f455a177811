import { createRequire } from "node:module";

// tools/browser.py installs the linter beside Python, and .ci/run puts that place in NODE_PATH.
const require = createRequire(import.meta.url), globals = require("globals");

export default [
  { ignores: [".venv*/", "**/dist/"] },
  require("@eslint/js").configs.recommended,
  { files: ["**/*.js"], languageOptions: { globals: { ...globals.browser, ...globals.audioWorklet } } },
  { files: ["**/*.mjs"], languageOptions: { globals: globals.node } },
];
