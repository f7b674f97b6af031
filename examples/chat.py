"""Two turns of a conversation on the openai SDK, the second streamed."""

import os

from openai import OpenAI

client, model = OpenAI(), os.environ.get("MODEL", "gpt-5-mini")
messages = [{"role": "user", "content": "Name a city."}]
answer = client.chat.completions.create(model=model, messages=messages).choices[0].message.content
print(answer)

messages += [{"role": "assistant", "content": answer}, {"role": "user", "content": "And another?"}]
for chunk in client.chat.completions.create(model=model, messages=messages, stream=True):
    print(chunk.choices[0].delta.content or "", end="")
print()
