"""Runs each page's examples as the site is built, and shows what they print and draw.

A `python` block is run, and so is a `jaxtremes` command in a `sh` block if its file exists by then.
These fail the build:

- a `text` block after an example that does not agree with its output;
- a warning other than a fit's checks of itself, unless the block has the comment "# warns";
- a false `<!-- check: EXPRESSION -->`, which guards what the prose says.

A page with the comment `<!-- needs JAXTREMES_DATA -->` reads real data from the folder that this
variable names. Without the variable it is not run, and shows only the output that is written in it.
"""

import contextlib
import hashlib
import io
import json
import math
import os
import re
import runpy
import shlex
import tempfile
import textwrap
import time
import warnings
from pathlib import Path, PurePosixPath

import matplotlib.pyplot as plt
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import jaxtremes as jx
from jaxtremes.cli import main
from jaxtremes.numerics.programs.keys import source_hash

BLOCK = re.compile(
    r"(?P<source>```(?P<language>python|sh)\n(?P<code>.*?)```\n)(?:\n```text\n(?P<text>.*?)```\n)?"
    r"|<!-- check: (?P<check>.*?) -->\n",
    re.S,
)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e-?\d+)?)")
NEEDS_DATA = "<!-- needs JAXTREMES_DATA -->"
SHOWN = (".png", ".html")


def on_files(files, config):
    jx.use_cache()
    plt.switch_backend("agg")
    source = source_hash(Path(jx.__file__).parent, time.time()) + Path(__file__).read_text("utf-8")
    has_data = bool(os.environ.get("JAXTREMES_DATA"))
    if has_data:
        # The examples run in another folder.
        os.environ["JAXTREMES_DATA"] = str(Path(os.environ["JAXTREMES_DATA"]).resolve())
    for page in list(files.documentation_pages()):
        blocks = list(BLOCK.finditer(page.content_string))
        if not any(block["language"] == "python" for block in blocks):
            continue
        if NEEDS_DATA in page.content_string and not has_data:
            continue
        # Outputs are kept until the package or the page's code changes.
        code = "".join(block["source"] or block["check"] for block in blocks)
        key = hashlib.sha256((source + code).encode()).hexdigest()[:16]
        folder = Path(config.config_file_path).parent / "build" / "examples" / key
        outputs = outputs_of(blocks, folder, page.src_uri)
        for block, (printed, _) in zip(blocks, outputs, strict=True):
            if block["text"] is not None and not agree(block["text"], printed):
                raise PluginError(f"An example in {page.src_uri} now prints:\n{printed}")
        place = PurePosixPath(page.src_uri).with_suffix("")
        for name in (name for _, made in outputs for name in made):
            content = (folder / name).read_bytes()
            files.append(File.generated(config, str(place / name), content=content))
        page.content_string = with_outputs(page.content_string, outputs, place.name)
    return files


def agree(shown, printed):
    """The last digits may differ between machines."""
    first, second = (NUMBER.split(" ".join(text.split())) for text in (shown, printed))
    pairs = zip(first[1::2], second[1::2], strict=False)
    close = (math.isclose(float(a), float(b), rel_tol=0.05, abs_tol=0.011) for a, b in pairs)
    return first[::2] == second[::2] and all(close)


def with_outputs(text, outputs, folder):
    remaining = iter(outputs)

    def shown(block):
        printed, made = next(remaining)
        parts = [block["source"] or "", f"```text\n{printed}\n```\n" * bool(printed)]
        for name in made:
            link = f"[{name}]({folder}/{name})"
            parts.append(f"!{link}\n" if name.endswith(".png") else f"Open {link}.\n")
        return "\n".join(filter(None, parts))

    return BLOCK.sub(shown, text)


def outputs_of(blocks, folder, page):
    """For each block, what it prints and the files that it makes."""
    if not (record := folder / "outputs.json").exists():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            names = {}
            outputs = [run(block, names, page) for block in blocks]
            folder.mkdir(parents=True, exist_ok=True)
            for name in (name for _, made in outputs for name in made):
                (folder / name).write_bytes(Path(name).read_bytes())
        record.write_text(json.dumps(outputs), "utf-8")
    return json.loads(record.read_text("utf-8"))


def run(block, names, page):
    before, printed = set(Path().iterdir()), io.StringIO()

    def show(message, category, *_):
        if category is not jx.CheckWarning and "# warns" not in (block["code"] or ""):
            raise PluginError(f"An example in {page} warns: {message}")
        print(textwrap.fill(f"{category.__name__}: {message}", 100))

    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        if block["language"] == "sh":
            run_commands(block["code"], page)
        else:
            with warnings.catch_warnings(action="ignore"):
                for category in (jx.DataWarning, jx.FitWarning, RuntimeWarning):
                    warnings.simplefilter("always", category)
                warnings.showwarning = show
                code = block["code"] or f"assert {block['check']}, {block['check']!r}"
                Path("example.py").write_text(code, "utf-8")
                names.update(runpy.run_path("example.py", names))
    plt.close("all")
    made = sorted(path.name for path in set(Path().iterdir()) - before if path.suffix in SHOWN)
    return "\n".join(map(str.rstrip, printed.getvalue().strip("\n").splitlines())), made


def run_commands(code, page):
    for line in re.findall(r"^jaxtremes (.*)", code.replace("\\\n", ""), re.M):
        arguments = shlex.split(line)
        if Path(arguments[1]).exists():
            try:
                main(arguments)
            except SystemExit as stop:
                if stop.code:
                    raise PluginError(f"A command in {page} failed: jaxtremes {line}") from None
