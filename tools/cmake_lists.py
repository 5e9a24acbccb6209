"""Rewrite the lists of files in the module's CMakeLists.txt, after a file was added, moved or removed."""

from __future__ import annotations

import re

from .extension import MODULE, ROOT, shipped_files

PATH = MODULE / "CMakeLists.txt"


def with_current_lists(text: str) -> str:
    names = shipped_files()
    for variable, is_script in (("MODULE_PYTHON_SCRIPTS", True), ("MODULE_PYTHON_RESOURCES", False)):
        lines = "".join(f"  {name}\n" for name in names if name.endswith(".py") == is_script)
        text = re.sub(rf"set\({variable}\n[^)]*\)", f"set({variable}\n{lines}  )", text)
    return text


def main() -> None:
    old = PATH.read_text(encoding="utf-8")
    new = with_current_lists(old)
    PATH.write_text(new, encoding="utf-8", newline="\n")
    print(PATH.relative_to(ROOT), "is up to date." if new == old else "was updated.")


if __name__ == "__main__":
    main()
