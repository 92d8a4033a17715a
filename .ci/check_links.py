"""Fails if a Markdown file links to a file or a heading that is not there."""

import re
import subprocess
import sys
from pathlib import Path


def prose(page: Path) -> str:
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.+)$", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings}


def leads_somewhere(page: Path, link: str) -> bool:
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def main() -> None:
    pages = subprocess.check_output(["git", "ls-files", "*.md"], text=True).splitlines()
    broken = [
        f"{page}: {link}"
        for page in map(Path, pages)
        for link in re.findall(r"\]\(([^)\s]+)\)", prose(page))
        if "://" not in link and not leads_somewhere(page, link)
    ]
    if broken:
        sys.exit("Broken links:\n" + "\n".join(broken))


if __name__ == "__main__":
    main()
