// Calls a base URL with the official client, whole and streamed, and prints the tokens that it saw.
import { createRequire } from "node:module";

const OpenAI = createRequire(`${process.argv[2]}/`)("openai");
const client = new OpenAI({ baseURL: process.argv[3], apiKey: "node-key" });
const ask = { model: "m", messages: [{ role: "user", content: "Hi" }] };
const seen = [(await client.chat.completions.create(ask)).usage];
const counted = { ...ask, stream: true, stream_options: { include_usage: true } };
for await (const chunk of await client.chat.completions.create(counted)) {
  if (chunk.usage) seen.push(chunk.usage);
}
let text = "";
for await (const chunk of await client.chat.completions.create({ ...ask, stream: true })) {
  text += chunk.choices[0].delta.content ?? "";
}
let response;
for await (const event of await client.responses.create({ model: "m", input: "Hi", stream: true })) {
  response = event.response ?? response;
}
const tokens = seen.map((usage) => [usage.prompt_tokens, usage.completion_tokens]);
tokens.push([response.usage.input_tokens, response.usage.output_tokens]);
console.log(JSON.stringify({ tokens, text }));
