import js from "@eslint/js";
import globals from "globals";

// These scripts are older than the check, and are left as they are. Every other one is linted.
const EARLIER = [
  "activity", "annotations", "charts", "clock", "common", "drawing", "episodes", "grid", "heart_rate", "lanes",
  "overview", "paper", "selection", "sheet", "standing", "start", "strips", "teach", "timeline", "viewer",
  "worklist", "worklist_station",
];

export default [
  { ignores: EARLIER.map((name) => `**/templates/${name}.js`) },
  js.configs.recommended,
  { files: ["**/*.js"], languageOptions: { sourceType: "script", globals: globals.browser } },
];
