"""Wrappers around the methods of NGSolve that would go wrong with our objects.

Each is put in when the first such object is made. It keeps the method's help text and keywords, and changes nothing
in a call that holds nothing of ours.
"""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import ngsolve as ngs

_NOTE = "ngs_probust:"
INTERNAL = "ngs_probust_form"  # the name of the NGSolve forms that the package's forms are made of

_ADDING = [(ngs.LinearForm, "__iadd__"), (ngs.BilinearForm, "__iadd__")]  # constructors and `Add` call these too
_USING = [
    (ngs.LinearForm, "Assemble"),
    *((ngs.BilinearForm, n) for n in ("Assemble", "Apply", "AssembleLinearization")),
]
_SUMS = [(ngs.BaseMatrix, name) for name in ("__add__", "__sub__", "__iadd__")]
WRAPPED = [*_ADDING, *_USING, *_SUMS, (ngs.Preconditioner, "__init__")]

Method = Callable[..., Any]


def _wrap(methods: Iterable[tuple[type, str]], wrapper_of: Callable[[Method], Method]) -> None:
    for owner, name in methods:
        original = getattr(owner, name)
        setattr(owner, name, wraps(original)(wrapper_of(original)))


def add_notes(form: Any, notes: Iterable[str]) -> None:
    """Attach words to one of NGSolve's forms. Its name is all that Python can set while its constructor runs."""
    form.name = " ".join([form.name, *(_NOTE + note for note in notes)])


def notes_of(form: Any) -> list[str]:
    return [word.removeprefix(_NOTE) for word in form.name.split() if word.startswith(_NOTE)]


def watch_forms(before_adding: Callable[[Any, object], None], before_use: Callable[[Any], None]) -> None:
    """`before_adding` sees what is added to a form. `before_use` sees a form that is assembled or applied."""

    def adding(original: Method) -> Method:
        def method(form: Any, *args: object, **kwargs: object) -> object:
            if form.name != INTERNAL:
                for term in (*args, *kwargs.values()):
                    before_adding(form, term)
            return original(form, *args, **kwargs)

        return method

    def using(original: Method) -> Method:
        def method(form: Any, *args: object, **kwargs: object) -> object:
            before_use(form)
            return original(form, *args, **kwargs)

        return method

    _wrap(_ADDING, adding)
    _wrap(_USING, using)


def leave_sums_to(is_ours: Callable[[object], bool]) -> None:
    """With one of our matrices on the right, that makes the sum. NGSolve's own would have no inverse."""

    def summing(original: Method) -> Method:
        def method(left: ngs.BaseMatrix, *args: object, **kwargs: object) -> object:
            if args and is_ours(args[0]) and not left.is_complex:
                return NotImplemented
            return original(left, *args, **kwargs)

        return method

    _wrap(_SUMS, summing)


def translate_for_preconditioners(native: Callable[[object], object]) -> None:
    """NGSolve's preconditioners take its own forms only. So each of their arguments goes through `native` first."""

    def building(original: Method) -> Method:
        def method(preconditioner: object, *args: object, **kwargs: object) -> None:
            original(preconditioner, *map(native, args), **{name: native(value) for name, value in kwargs.items()})

        return method

    kinds = (ngs.Preconditioner, *ngs.Preconditioner.__subclasses__())
    own = [kind for kind in kinds if kind.__module__.startswith("ngsolve") and "__init__" in vars(kind)]
    _wrap([(kind, "__init__") for kind in own], building)
