"""What a node and the plant have in common: join, obey the coordinator's commands, and leave."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dvrft_core.errors import InputError, RunError
from protocol.member import MemberPost, StoppedError, Ticket
from protocol.messages import COORDINATOR, Admit, Dial, Done, Failed, Message
from protocol.post import PeerLostError

Handler = Callable[[Message], Message]


def serve(ticket: Ticket, make_handler: Callable[[MemberPost], Handler]) -> None:
    """Serve one run. It raises RunError if the run fails, here or anywhere else."""
    post = MemberPost(ticket)
    try:
        post.join()
        handle = make_handler(post)
        while True:
            command = post.receive(COORDINATOR, Message)
            try:
                post.send(COORDINATOR, _obey(post, handle, command))
            except StoppedError:
                raise
            except Exception as error:
                _report(post, error)
    except StoppedError as stop:
        if str(stop):
            raise RunError(str(stop)) from None
    finally:
        post.close()


def _obey(post: MemberPost, handle: Handler, command: Message) -> Message:
    match command:
        case Admit(contacts):
            post.admit(contacts)
        case Dial(contacts):
            post.link_to(contacts)
        case _:
            # An unstable loop may overflow, which the verdict reports better than a warning would.
            with np.errstate(all="ignore"):
                return handle(command)
    return Done()


def _report(post: MemberPost, error: Exception) -> None:
    """Tell the coordinator, and stay until it stops the run, so that no one takes this for a death."""
    if isinstance(error, PeerLostError) and error.role == COORDINATOR:
        raise error
    if isinstance(error, PeerLostError):
        reason = f"{error}, as {post.role} found"
    elif isinstance(error, InputError | RunError):
        reason = f"{post.role}: {error}"
    else:
        reason = f"{post.role} failed with {type(error).__name__}: {error}"
    with suppress(PeerLostError):
        post.fail(Failed(reason, isinstance(error, InputError)))
    raise RunError(reason)
