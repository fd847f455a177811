// The sliders, and the YAML that keeps their settings.

export function createSliders(form, query) {
  const inputs = [...form.querySelectorAll("input")];
  const values = () => Object.fromEntries(inputs.map((input) => [input.name, input.valueAsNumber]));
  let sending = false, moved = false;

  function show() {
    for (const input of inputs) input.nextElementSibling.value = input.value;
    const lines = Object.entries(values()).map(([key, value]) => `  ${key}: ${value}\n`);
    form.querySelector("pre").textContent = `lips:\n${lines.join("")}`;
  }

  form.addEventListener("input", async () => {
    show();
    moved = true;
    if (sending) return; // one request at a time, so that the last setting is the one that stays
    for (sending = true; moved; ) {
      moved = false;
      await fetch(`settings${query}`, { method: "POST", body: JSON.stringify(values()) }).catch(() => {});
    }
    sending = false;
  });

  return {
    set(settings) {
      form.hidden = !settings;
      for (const input of settings ? inputs : []) input.value = settings[input.name];
      show();
    },
  };
}
