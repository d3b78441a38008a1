"""Lists a tree's public names and their arguments: `python -m tests.released_names CHECKOUT`."""

import ast
import json
import sys
from pathlib import Path

PACKAGES = (
    "firmware_bridge/hsbridge",
    "agent/hsagent",
    "trainer/hstrainer",
    "dashboard/hsdashboard",
)


def public_names(body, prefix=""):
    """Each name with its positional and keyword-only arguments, or None if it has none."""
    names = {}
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            given = node.args
            kinds = (given.posonlyargs + given.args, given.kwonlyargs)
            arguments = [[a.arg for a in kind if a.arg not in ("self", "cls")] for kind in kinds]
            is_property = any("property" in ast.dump(d) for d in node.decorator_list)
            found = {node.name: None if is_property else arguments}
        elif isinstance(node, ast.ClassDef):
            found = {node.name: None}
            if not node.name.startswith("_"):
                names |= public_names(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            found = {n.id: None for t in targets for n in ast.walk(t) if isinstance(n, ast.Name)}
        else:
            continue
        names |= {prefix + n: a for n, a in found.items() if n == "__init__" or n[0] != "_"}
    return names


if __name__ == "__main__":
    lines = []
    for package in (Path(sys.argv[1], name) for name in PACKAGES):
        for file in sorted(package.rglob("*.py")):
            if file.stem != "__main__" and "migrations" not in file.parts:
                parts = file.relative_to(package.parent).with_suffix("").parts
                module = ".".join(parts).removesuffix(".__init__")
                names = public_names(ast.parse(file.read_text()).body)
                lines.append(f'"{module}": {json.dumps(names)}')
    print("{\n" + ",\n".join(lines) + "\n}")
