// Applies a panel's transformations with Grafana's own code, from the package @grafana/data.
//
// Each line of standard input is {"transformations": [...], "frames": [...]}, and is answered by
// one line with the resulting frames. A frame is {"refId", "fields": [{"name", "type", "values"}]}.

const readline = require("node:readline");
const { JSDOM } = require("jsdom");

// The package expects a browser as soon as it is loaded.
const { window } = new JSDOM("", { url: "http://localhost/" });
Object.assign(globalThis, { window, document: window.document, localStorage: window.localStorage });

const grafana = require("@grafana/data");
const { lastValueFrom } = require("rxjs");

const transformers = new Map(Object.values(grafana.standardTransformers).map((one) => [one.id, one]));
grafana.standardTransformersRegistry.setInit(() =>
  [...transformers].map(([id, transformation]) => ({ id, name: id, transformation })),
);

async function transform({ transformations, frames }) {
  for (const { id } of transformations) {
    // Grafana itself skips a transformation that it does not know.
    if (!transformers.has(id)) throw new Error(`Unknown transformation ${id}`);
  }
  const input = frames.map(grafana.createDataFrame);
  const output = await lastValueFrom(grafana.transformDataFrame(transformations, input));
  return output.map((frame) => ({
    refId: frame.refId,
    fields: frame.fields.map((field) => ({
      name: field.config.displayName ?? field.name,
      type: field.type,
      values: Array.from(field.values),
    })),
  }));
}

async function main() {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await transform(JSON.parse(line))));
  }
}

main();
