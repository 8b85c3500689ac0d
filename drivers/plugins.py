"""What installed packages offer through entry points. One that is broken spoils only itself."""

import sys
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points


class PluginError(ValueError):
    """What a package offers cannot be used. The message names the package."""


@dataclass(frozen=True, eq=False)
class Plugin:
    """One name in a group of entry points, with every package that claims it."""

    name: str
    claims: tuple[EntryPoint, ...]

    @property
    def packages(self) -> dict[str, str]:
        """The version of each, by name."""
        return {claim.dist.name: claim.dist.version for claim in self.claims if claim.dist}

    def load(self) -> object:
        if len(self.claims) > 1:
            raise self.refusal("two packages cannot give the same name")
        try:
            return self.claims[0].load()
        except (Exception, SystemExit) as error:
            raise self.refusal(f"{type(error).__name__}: {error}") from error

    def refusal(self, reason: str) -> PluginError:
        return PluginError(
            f'"{self.name}" from {" and ".join(self.packages)} cannot be used '
            f"({reason.rstrip('.')}). Mend or uninstall that package."
        )


def installed(group: str) -> dict[str, Plugin]:
    """By name. Nothing is imported yet."""
    return _installed(group, tuple(sys.path))


@lru_cache(maxsize=8)
def _installed(group: str, _search_path: tuple[str, ...]) -> dict[str, Plugin]:
    claims = entry_points(group=group)
    return {name: Plugin(name, tuple(claims.select(name=name))) for name in sorted(claims.names)}
