"""How make's installer hands pip's settings to uv."""

import os
import runpy
import subprocess
import sys

from support import ROOT

uv_variables = runpy.run_path(str(ROOT / ".ci" / "install.py"))["uv_variables"]


def test_uv_gets_the_settings_that_pip_would_use(tmp_path):
    (tmp_path / "pip.conf").write_text(
        "[global]\nindex-url = https://a.example\ncert = a.pem\n"
        "[install]\nindex-url = https://u:p=w@b.example\nfind-links =\n  one\n  two\n"
        "[download]\nindex-url = https://c.example\n"
    )
    env = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
    env |= {"PIP_CONFIG_FILE": str(tmp_path / "pip.conf"), "PIP_CERT": "b.pem"}
    call = [sys.executable, "-m", "pip", "config", "list"]
    listing = subprocess.check_output(call, env=env, text=True).splitlines()
    # The machine's own settings are listed too.
    ours = [line for line in listing if any(n in line for n in (".example", ".pem", "one"))]
    assert uv_variables("\n".join(ours)) == {
        "UV_DEFAULT_INDEX": "https://u:p=w@b.example",
        "UV_FIND_LINKS": "one,two",
        "SSL_CERT_FILE": "b.pem",
        "UV_INDEX_STRATEGY": "unsafe-best-match",
    }


def test_a_setting_that_uv_would_ignore_leaves_the_work_to_pip():
    assert uv_variables("global.no-index='true'") is None
    assert uv_variables(":env:.require-hashes='1'") is None
    assert uv_variables("global.progress-bar='off'") is not None
