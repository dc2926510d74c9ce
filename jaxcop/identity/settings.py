"""The settings that shape a compiled program."""

import operator
import re
from collections.abc import Hashable

import jax

from jaxcop.lowlevel import native

# These concern only messages, JAX's own cache, or where arrays go. Any other may matter.
_HARMLESS = re.compile(
    r"jax_(log_|logging_|debug_log_|explain_|traceback_|pprint_|transfer_guard|default_device)"
    r"|jax_pjrt_client_create_options"
    r"|compilation_cache|persistent_cache"
)
_NAMES = sorted(name for name in jax.config.values if not _HARMLESS.search(name))
_pick = operator.itemgetter(*_NAMES)


def current() -> tuple[Hashable, ...]:
    """Return the settings in force in this thread, whether by default or within a `with`."""
    return _pick(jax.config.values), jax.sharding.get_abstract_mesh(), native.kernels_wanted()
