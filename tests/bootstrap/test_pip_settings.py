import os

import pytest

from pip_settings import NeedsPipError, for_uv

A, B = (f"https://{name}.invalid/simple" for name in "ab")


def listing(settings):
    return "".join(f"{key}={value!r}\n" for key, value in settings.items())


@pytest.mark.parametrize(
    ("pip", "variables"),
    [
        ({"global.index-url": A}, {"UV_DEFAULT_INDEX": A}),
        ({":env:.index-url": A, "global.index-url": B, "install.index-url": B}, {"UV_DEFAULT_INDEX": A}),
        ({"download.index-url": B, "global.index-url": A, "install.index-url": ""}, {"UV_DEFAULT_INDEX": A}),
        ({"global.extra-index-url": f"\n{A}\n{B}"}, {"UV_INDEX": f"{A} {B}"}),
        ({"global.find-links": f"{A} no-such-folder ~"}, {"UV_FIND_LINKS": f"{A},{os.path.expanduser('~')}"}),
        ({"global.find-links": "no-such-folder"}, {}),
        ({"global.cert": "ca.pem", ":env:.default-timeout": "9"}, {"SSL_CERT_FILE": "ca.pem", "UV_HTTP_TIMEOUT": "9"}),
        ({"global.trusted-host": "a.invalid\nb.invalid:8080"}, {"UV_INSECURE_HOST": "a.invalid b.invalid:8080"}),
        ({"global.no-index": "off", "global.quiet": "1", "global.progress-bar": "off"}, {}),
    ],
)
def test_a_setting_of_pip_becomes_a_variable_and_never_a_flag(pip, variables):
    assert for_uv(listing(pip)) == (variables, [])


def test_no_index_holds():
    assert for_uv(listing({"install.no-index": "Yes"})) == ({}, ["--no-index"])


@pytest.mark.parametrize("name", ["find-links", "proxy", "client-cert", "pypi-url", "require-hashes"])
def test_what_uv_is_not_told_is_left_to_pip_and_named_without_its_value(name):
    with pytest.raises(NeedsPipError, match=name) as refusal:
        for_uv(listing({f"global.{name}": "secret,"}))
    assert "secret" not in str(refusal.value)


def test_two_values_for_one_setting_are_left_to_pip():
    with pytest.raises(NeedsPipError, match="differ"):
        for_uv(listing({"global.index-url": A}) + listing({"global.index-url": B}))
