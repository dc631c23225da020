"""MLflow's server with one script added to its page: `mlflow server --app-name har`."""

from pathlib import Path
from typing import Any


def create_app() -> Any:
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    page = Path(pages.static_folder or "", "index.html").read_text(encoding="utf-8")
    script = Path(__file__).with_name("ui_columns.js").read_text(encoding="utf-8")
    page = page.replace("<script", f"<script>{script}</script><script", 1)
    pages.view_functions["serve"] = lambda: page
    return app
