"""Chooses the rig whose output a format holds."""

from synface.animation.avatars.avatar import Avatar
from synface.animation.lips.rigs import Rig, load_rig
from synface.errors import SynfaceError
from synface.export.formats import FORMATS, Content
from synface.live.sinks.live_link import is_arkit
from synface.pipeline.pipeline import DEFAULT_RIG


def choose_rig(
    format_name: str, configured_name: str | None, is_named: bool, avatar: Avatar | None
) -> Rig | None:
    """Return the rig for a format, or None if that holds only phones.

    Args:
        format_name: A key of `FORMATS`.
        configured_name: The configuration's rig.
        is_named: Whether the user named that for this export. If the format cannot use it, that
            is then an error, and otherwise the format takes its own.
        avatar: The 3D model whose shapes are to be moved, if any.

    Raises:
        SynfaceError: The rig cannot be loaded, or was named and does not suit the format.
    """
    content = FORMATS[format_name].content
    # Loaded even if it goes unused, so that a mistake in it is reported.
    configured = load_rig(configured_name) if configured_name else None

    def formats_own(name: str, requirement: str) -> Rig:
        if is_named:
            raise SynfaceError(
                f"{format_name} needs a rig of {requirement}; "
                f"for the weights of {configured_name}, use --format csv"
            )
        return load_rig(name)

    if content is Content.PHONES:
        return None
    if avatar:
        if is_named and not avatar.is_rig_given:
            raise SynfaceError(
                f"the rig {configured_name} is not written in the names of {avatar.model.name}; "
                "leave --rig out, or start from the one that `synface rig` writes"
            )
        return avatar.rig
    if content is Content.FILM:
        return load_rig("pose")
    if content is Content.VRM_ANIMATION:
        return configured if configured and is_named else load_rig("vrm1")
    if content is Content.WEIGHTS:
        return configured or load_rig(DEFAULT_RIG)
    if content is Content.CUES:
        if configured and configured.shapes:
            return configured
        return formats_own("rhubarb", "shapes, such as rhubarb, preston-blair or azure")
    if configured and is_arkit(configured.names):
        return configured
    return formats_own("arkit", "ARKit's controls")
