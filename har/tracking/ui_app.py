"""MLflow's server as `har.ui` runs it: behind a token, with our columns, without the Assistant."""

import os
import secrets
from pathlib import Path

from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from har.tracking.server import TOKEN_VARIABLE

WAY_IN = (
    "Open the whole link that python -m har.ui printed in its terminal, after 'Your runs:'. "
    "Its token changes at each start."
)
REFUSAL = f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><title>har: a token is needed</title>
<body style="font: 17px/1.5 system-ui, sans-serif; max-width: 38em; margin: 4em auto; padding: 1em">
<h1>These runs need a token</h1><p>{WAY_IN}</p>
"""


def create_app() -> ASGIApp:
    from mlflow.server import app as pages
    from mlflow.server.assistant.api import assistant_router

    assistant_router.routes.clear()  # they run tools on this machine; the next import mounts them
    from mlflow.server.fastapi_app import app

    page = Path(pages.static_folder or "", "index.html").read_text(encoding="utf-8")
    script = Path(__file__).with_name("ui_columns.js").read_text(encoding="utf-8")
    page = page.replace("<script", f"<script>{script}</script><script", 1)
    pages.view_functions["serve"] = lambda: page
    return _behind_token(app, os.environ[TOKEN_VARIABLE])


def _behind_token(app: ASGIApp, token: str) -> ASGIApp:
    """Wrap the whole app, so that no route of today's MLflow or a later one is left out."""

    def is_token(given: str) -> bool:
        return bool(given) and secrets.compare_digest(given.encode(), token.encode())

    def answer(request: HTTPConnection) -> ASGIApp:
        headers = request.headers
        cookie = f"har-token-{request.url.port}"  # a browser shares cookies between ports
        if is_token(request.query_params.get("token", "")):
            if request.url.path != "/":
                return app
            welcome = RedirectResponse("./", 303)  # takes the token out of the address bar
            welcome.set_cookie(cookie, token, httponly=True)
            return welcome
        # MLflow trusts pages from any local port, and their requests would carry the cookie.
        origin = headers.get("origin")
        is_own_page = origin is None or origin.partition("://")[2] == headers.get("host")
        if is_own_page and is_token(request.cookies.get(cookie, "")):
            return app
        bearer = headers.get("authorization", "").removeprefix("Bearer ")
        return app if is_token(bearer) else _refusal(request)

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        chosen = app if scope["type"] == "lifespan" else answer(HTTPConnection(scope))
        await chosen(scope, receive, send)

    return guarded


def _refusal(request: HTTPConnection) -> Response:
    if "text/html" in request.headers.get("accept", ""):
        return HTMLResponse(REFUSAL, 403)
    return JSONResponse({"error_code": "PERMISSION_DENIED", "message": WAY_IN}, 403)
