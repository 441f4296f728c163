import json
import sys

import pytest

from dissectors.profile import ProfileError
from dissectors.profile.library import Library
from tests.support.command import records

SMALL = 'format = 1\n[[register]]\naddress = 258\nname = "t"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".".join("a" * 2000) + " = 1", "line 5 has a key of more than 16 dotted parts"),
        ("[" + " . ".join(['"a\\""', "'b\\'", "1"] * 700) + "]", "line 5 has a key of more than 16"),
        ('label = """\n""""\nx = { ' + ".".join("1" * 2000) + " = 1 }", "line 7 has a key of more than 16"),
        ("label = " + "[" * 300 + "]" * 300, "line 5 has brackets more than 16 deep"),
        ("label = " + "{a=" * 3000, "line 5 has brackets more than 16 deep"),
        ("label = [" + "{}," * 420_000 + "]", "tables and lists"),
    ],
    ids=["key", "quoted header", "inline key", "lists", "tables", "many"],
)
def test_a_shape_that_would_exhaust_the_parser_is_refused(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(SMALL + text)
    with pytest.raises(ProfileError, match=cause):
        Library().load(tmp_path / "a.toml")


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_strings_and_comments_may_hold_anything(tmp_path, quote):
    label = "a.[{" * 20 + ".a" * 20
    (tmp_path / "a.toml").write_text(f"{SMALL}# it's {label}\nlabel = {quote}{label}{quote}\nstates.0 = 'off'")
    assert Library().load(tmp_path / "a.toml").registers[0].label == label


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_that_is_not_utf_8_gives_an_id_that_is_text(user_profiles):
    user_profiles.mkdir(parents=True)
    path = user_profiles / "z\udce4hler.toml"
    path.write_text(SMALL)
    library = Library()
    found = library.get(str(path))
    assert library.get(path.stem) is library.get(found.id) is found and found in library.profiles
    (_, reply) = records("decode", "0103010200012436", "010302fff0f9f0", "--device", f"1={path}")
    assert reply["device"] == found.id == json.dumps(path.stem).strip('"')
