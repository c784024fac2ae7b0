"""Finding components: the built-ins, installed plugins, and those registered by hand."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

import attrs
import pluggy

from glamkit import hookspecs
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import ComponentError, GlamkitError, warn
from glamkit.core.support.shown import quoted
from glamkit.hookspecs import CONTRACTS, noun_of

BUILT_IN = "glamkit-uq"
BY_HAND = "gk.register"
_GROUP = "glamkit"  # of entry points


@attrs.frozen
class Entry:
    """A component's factory, and the distribution that provides it."""

    factory: Callable[[], Any]
    provider: str


class Registry:
    """Components by kind and name. Installed plugins are loaded at the first look-up."""

    def __init__(self) -> None:
        self._entries: dict[str, dict[str, Entry]] = {kind: {} for kind in CONTRACTS}
        self._waiting: list[tuple[str, str, Callable[[], Any]]] = []
        self._discovered = False
        self._loading = False
        self._lock = threading.RLock()
        self.problems: list[str] = []

    def add_plugin(self, plugin: Any, provider: str) -> None:
        """Queue a module or object with hook implementations."""
        self._waiting.append((provider, provider, lambda: plugin))

    def entries(self, kind: str) -> dict[str, Entry]:
        """The components of one kind."""
        if kind not in CONTRACTS:
            raise ComponentError(f"There is no kind of component {kind!r}. The kinds are {', '.join(CONTRACTS)}.")
        with self._lock:
            if self._loading:  # a plugin that is being imported looks something up
                return self._entries[kind]
            known, self._loading = len(self.problems), True
            try:
                if not self._discovered:
                    self._waiting += self._installed()
                    self._discovered = True
                for plugin in list(self._waiting):  # each leaves the queue only when it is settled, even after Ctrl-C
                    if self._load(*plugin):
                        self._waiting.remove(plugin)
            finally:
                self._loading = False
            # Only now, so that a warning turned into an error cannot keep later plugins from loading.
            for problem in self.problems[known:]:
                warn(Diagnostic("plugin-not-loaded", problem))
        return self._entries[kind]

    def _installed(self) -> list[tuple[str, str, Callable[[], Any]]]:
        """The plugins of all distributions, one by one, since any of them may have a malformed list."""
        found: dict[tuple[str, str], tuple[str, str, Callable[[], Any]]] = {}
        for distribution in metadata.distributions():
            try:
                if _GROUP in (distribution.read_text("entry_points.txt") or ""):
                    for point in distribution.entry_points.select(group=_GROUP):
                        found.setdefault((point.name, distribution.name), (point.name, distribution.name, point.load))
            except (TypeError, ValueError) as error:
                self.problems.append(
                    f"The entry points of {distribution.name} are malformed, and were not read: {error}"
                )
        return [found[key] for key in sorted(found, key=lambda key: key[0])]

    def _load(self, name: str, provider: str, load: Callable[[], Any]) -> bool:
        """False for a module that is still being imported, and has asked for a component above its own hooks."""
        try:
            plugin = load()
            if provider != BUILT_IN and getattr(getattr(plugin, "__spec__", None), "_initializing", False):
                return False
            announced = _announcements(plugin)
        except (Exception, SystemExit) as error:
            source = "" if provider == name else f" (from {provider})"
            self.problems.append(f"The plugin {name!r}{source} was not loaded: {type(error).__name__}: {error}")
            return True
        for kind, component, factory in announced:
            held = self._entries[kind].setdefault(component, Entry(factory, provider))
            if held.factory is not factory:
                self.problems.append(
                    f"Name clash: {held.provider} and {provider} both provide {component!r} among the {kind}. "
                    f"The one from {held.provider} is used; pass an instance to use the other."
                )
        return True

    def register(self, kind: str, name: str, factory: Callable[[], Any]) -> None:
        """Add one component, or replace one that was added this way."""
        entries = self.entries(kind)
        if isinstance(factory, CONTRACTS[kind]):
            factory = _Instance(factory)
        is_wrong_class = isinstance(factory, type) and not issubclass(factory, CONTRACTS[kind])
        if not isinstance(name, str) or not callable(factory) or is_wrong_class:
            raise ComponentError(f"register takes a name, and a {CONTRACTS[kind].__name__} class, factory or instance.")
        if name in entries and entries[name].provider != BY_HAND:
            raise ComponentError(f"Name clash: {entries[name].provider} already provides {name!r} among the {kind}.")
        entries[name] = Entry(factory, BY_HAND)

    def resolve(self, kind: str, given: Any) -> Any:
        """The component for a name, a class or an instance."""
        contract, component = CONTRACTS[kind], given
        if isinstance(given, str):
            entries = self.entries(kind)
            if given not in entries:
                raise ComponentError(
                    f"There is no {noun_of(kind)} named {given!r}. The choices are "
                    f"{', '.join(sorted(entries))}. A plugin's components appear once it is installed."
                )
            component = _made(given, entries[given])
        elif isinstance(given, type) and issubclass(given, contract):
            component = given()
        if not isinstance(component, contract):
            raise ComponentError(
                f"A {noun_of(kind)} must be a name or a glamkit.core.{contract.__name__}, but got {quoted(component)}."
            )
        return component

    def identify(self, kind: str, component: Any) -> tuple[str, Entry] | None:
        """The name and entry whose factory makes components of this class, if there is one."""
        entries = self.entries(kind).items()
        found = next((pair for pair in entries if pair[1].factory is type(component)), None)
        if found:
            return found
        for name, entry in entries:
            with suppress(GlamkitError):  # another plugin's fault is no reason to fail here
                if not isinstance(entry.factory, type) and type(_made(name, entry)) is type(component):
                    return name, entry
        return None


def _made(name: str, entry: Entry) -> Any:
    """A new component; a failure names it and its provider."""
    try:
        return entry.factory()
    except GlamkitError:
        raise
    except Exception as error:
        raise ComponentError(
            f"The component {name!r} (from {entry.provider}) could not be made: {type(error).__name__}: {error}"
        ) from error


@attrs.frozen
class _Instance:
    component: Any

    def __call__(self) -> Any:
        return self.component


def _announcements(plugin: Any) -> list[tuple[str, str, Callable[[], Any]]]:
    """All that a plugin offers. It has a manager of its own, so that its faults stay with it."""
    manager = pluggy.PluginManager("glamkit")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        raise ComponentError("it implements no hook. Mark each with @gk.hookimpl.")
    announced = []
    for kind in CONTRACTS:
        for offer in getattr(manager.hook, f"glamkit_{kind}")():
            if not isinstance(offer, Mapping) or not all(isinstance(k, str) and callable(v) for k, v in offer.items()):
                raise ComponentError(f"glamkit_{kind} must return a mapping from name to class or factory.")
            announced += [(kind, name, factory) for name, factory in offer.items()]
    return announced


REGISTRY = Registry()


def components(kind: str) -> dict[str, Callable[[], Any]]:
    """Return the factories of all the components of one kind, by name.

    The kinds are "families", "bases", "selectors", "initializers", "estimators", "optimizers",
    "warps", "metrics", "methods", "members", "curve_methods", "simulators" and "goals".

    Returns:
        The factories by name. Each makes a component when it is called without arguments.

    Examples:
        >>> import glamkit as gk
        >>> gk.components("selectors")["lars"]().__class__.__name__
        'LARS'
    """
    return {name: entry.factory for name, entry in REGISTRY.entries(kind).items()}


def register(kind: str, name: str, factory: Any) -> None:
    """Give a name to a component's class, factory or instance, in this process and without packaging.

    Registering the name again replaces it, so a notebook cell can be rerun.

    Examples:
        >>> import glamkit as gk
        >>> gk.register("selectors", "short", gk.selectors.Pursuit(max_terms=20))
        >>> "short" in gk.components("selectors")
        True
    """
    REGISTRY.register(kind, name, factory)
