"""Imports every module of the package, and every library that a function imports only when it is called."""

import ast
import importlib
from pathlib import Path

ROOT = Path(__file__).parents[1]

for folder in ("cli", "data", "flows", "live", "models", "reports", "tasks"):
    for path in sorted((ROOT / folder).rglob("*.py")):
        parts = path.relative_to(ROOT).with_suffix("").parts
        importlib.import_module(".".join(["chargeahead", *parts]).removesuffix(".__init__"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level):
                exec(compile(ast.Module([node], []), path, "exec"), {})
