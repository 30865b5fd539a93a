"""Hooks of the documentation site: the README and the notebooks join it, and examples are code."""

import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class _FencedExamples(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)


def on_config(config):
    options = config.plugins["mkdocstrings"].config.handlers["python"]["options"]
    options["extensions"] = [f"{__file__}:_FencedExamples"]


def on_files(files, config):
    def add(name, content):
        files.append(File.generated(config, name, content=content))

    add("index.md", (ROOT / "README.md").read_text().replace("](docs/", "]("))
    add("LICENSE", (ROOT / "LICENSE").read_bytes())
    for path in (ROOT / "tests" / "fixtures").glob("*.toml"):
        add(f"tests/fixtures/{path.name}", path.read_bytes())
    for path in (ROOT / "tutorials").glob("*.ipynb"):
        text, made = MarkdownExporter().from_filename(path, {"unique_key": path.stem})
        add(f"tutorials/{path.stem}.md", text.replace("](../docs/", "](../"))
        for name, picture in made["outputs"].items():
            add(f"tutorials/{name}", picture)
    return files


def on_page_markdown(markdown, **_):
    """The links are written for the repository's folders."""
    markdown = markdown.replace("](tutorials)", "](tutorials/1-first-inference.md)")
    return re.sub(r"\]\(\.\./(tutorials|tests)/", r"](\1/", markdown).replace(".ipynb)", ".md)")
