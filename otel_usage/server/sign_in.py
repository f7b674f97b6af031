"""The page that asks for the token. It carries its own style, since every file needs the token."""

from starlette.responses import HTMLResponse

from otel_usage.rendering.html import assets

WRONG_TOKEN = "That is not the token."

_LAYOUT = """
form {
  display: grid; gap: 12px; width: min(24em, 100% - 32px); margin: 18vh auto 0; padding: 24px;
  border: 1px solid var(--line); border-radius: 10px; background: var(--surface);
}
label { display: grid; gap: 4px; }
input, button { height: 34px; }
[role=alert]:empty { display: none; }
"""
# A form that the browser posts stays in its history, and Back would ask to send it again.
_SCRIPT = f"""
document.forms[0].onsubmit = async (event) => {{
  event.preventDefault();
  const body = new URLSearchParams(new FormData(event.target));
  const headers = {{ Accept: "text/html" }};
  const request = {{ method: "POST", body, headers, redirect: "manual" }};
  const answer = await fetch(location.href, request).catch(() => null);
  if (answer && answer.status !== 401) return location.reload();
  document.querySelector("[role=alert]").textContent =
    answer ? "{WRONG_TOKEN}" : "The server does not answer.";
  event.target.elements.token.select();
}};
"""
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Sign in · otel-usage</title>
<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">
<style>{style}</style>
<form method="post"><h1>otel-usage</h1>
<p class="muted">Enter the <code>OTEL_USAGE_TOKEN</code> that this server was started with.</p>
<p class="bad" role="alert">{problem}</p>
<label>Token <input name="token" type="password" autofocus required></label>
<button class="primary">Sign in</button></form>
<script>{script}</script></html>
"""


def form(problem: str) -> HTMLResponse:
    style = (assets.STATIC / "theme.css").read_text(encoding="utf-8") + _LAYOUT
    policy = (
        f"default-src 'none'; script-src {assets.csp_hash(_SCRIPT)}; "
        f"style-src {assets.csp_hash(style)}; img-src data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    )
    page = _PAGE.format(style=style, script=_SCRIPT, problem=problem)
    headers = {"WWW-Authenticate": "Bearer", "Content-Security-Policy": policy}
    return HTMLResponse(page, 401, headers)
