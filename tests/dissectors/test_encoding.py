import encodings
import pkgutil
from contextlib import suppress

import pytest

from dissectors.encoding import encoding_named


@pytest.mark.parametrize("name", ["hex", "base64", "zlib", "rot13", "punycode", "undefined", "none", "", "\udce9"])
def test_a_codec_that_is_not_for_text_files_is_refused(name):
    with pytest.raises(ValueError, match="is not an encoding such as"):
        encoding_named(name)


def test_every_encoding_that_is_accepted_gives_text():
    accepted = set()
    for module in pkgutil.iter_modules(encodings.__path__):
        with suppress(ValueError):
            accepted.add(encoding_named(module.name))
    assert accepted >= {"cp1252", "gbk", "utf-16", "utf-32", "shift_jis"}
    assert all(isinstance(bytes(range(256)).decode(name, "replace"), str) for name in accepted)
