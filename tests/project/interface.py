"""The public interface as data, in the form that `released.json` records it."""

import dataclasses
import inspect
import itertools

import numpy as np

import jaxscore as js
from jaxscore._cli.parser import parse

_POSITIONAL = {"regress": ["input", "metadata", "formula"]}


def public_objects():
    """Every public name, and the classes that users meet only as results."""
    for name in js.__all__:
        value = getattr(js, name)
        yield name, value
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
    u = np.random.default_rng(0).dirichlet([2, 3, 4], size=200)
    model = js.models.ppi(3, beta=1)
    fit, path = js.fit(model, u), js.fit_path(model, u, n_penalties=2, folds=2)
    regression = js.regress(u, "x", {"x": np.arange(200) % 2})
    results = {
        "Fit.derive()": fit.derive(lambda params: params["b"]),
        "Fit.log_normaliser()": dataclasses.replace(fit, _log_normaliser=(0, 0)).log_normaliser(),
        "regress()": regression,
        "regress().test()": regression.test("x", permutations=19),
        "Fit.contrast()": fit.contrast("b"),
        "Fit.wald()": fit.wald("b"),
        "Fit.weight()": fit.weight,
        "PenaltyPath.held_out()": path.held_out,
        "PenaltyPath.stability()": path.stability(2),
        "cross_validate()": js.cross_validate(
            model, u, folds=2, weight=fit.weight, geometry="sqrt"
        ),
    }
    yield from ((name, type(value)) for name, value in results.items())


def arguments(function):
    """Each as "name" or "name=default", with "/" and "*" where Python puts them."""
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    words = []
    for before, p in itertools.pairwise([None, *plain]):
        kind = before and before.kind
        words += ["/"] * (kind == p.POSITIONAL_ONLY != p.kind)
        words += ["*"] * (p.kind == p.KEYWORD_ONLY != kind)
        words.append(
            f"{p.name}={p.default.__name__}"
            if callable(p.default) and p.default is not p.empty
            else str(p)
        )
    return [word for word in words if not word.startswith("_")]


def describe():
    """{name: its arguments, or None if it is not called}."""
    found = {}
    for name, value in public_objects():
        is_class = inspect.isclass(value)
        is_made_by_users = not name.endswith("()") and not (is_class and issubclass(value, Warning))
        found[name] = arguments(value) if callable(value) and is_made_by_users else None
        if not is_class or issubclass(value, Warning):
            continue
        fields = (
            [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        )
        for member in sorted({*fields, *dir(value)} - set(dir(tuple))):
            method = getattr(value, member, None)
            if not member.startswith("_"):
                found[f"{name}.{member}"] = (
                    arguments(method) if inspect.isfunction(method) else None
                )
        if issubclass(value, tuple):  # it can be unpacked, so it cannot grow
            found[f"{name}.<fields {' '.join(value._fields)}>"] = None
    return found


def accepts(command, *flags):
    try:
        parse([command, *_POSITIONAL.get(command, ["input"]), *" ".join(flags).split()])
    except SystemExit:
        return False
    return True


def refused_pairs(command, flags):
    pairs = itertools.combinations(flags, 2)
    return [[a, b] for a, b in pairs if not accepts(command, a, b)]
