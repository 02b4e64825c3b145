"""What a node and the plant have in common: join, obey the coordinator's commands, and leave."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dvrft_core.errors import InputError, RunError
from protocol import messages as m
from protocol.member import MemberPost, StoppedError, Ticket
from protocol.messages import COORDINATOR, Message
from protocol.post import PeerLostError

Handler = Callable[[Message], Message]


class AbandonedError(RunError):
    """The coordinator is gone, so this process must say for itself what happened."""


def serve(ticket: Ticket, make_handler: Callable[[MemberPost], Handler], may_interrupt: bool = True) -> None:
    """Serve one run. It raises RunError if the run fails, here or anywhere else."""
    post, when = MemberPost(ticket), "during the start"
    try:
        post.join()
        if may_interrupt:
            post.stay_alert()
        handle = make_handler(post)
        while True:
            command = post.receive(COORDINATOR, Message)
            when = f"during {_phase(command)}"
            try:
                post.send(COORDINATOR, _obey(post, handle, command))
            except StoppedError:
                raise
            except Exception as error:
                _report(post, error)
            when = f"after {_phase(command)}"
    except PeerLostError as error:
        raise AbandonedError(f"{when}, {error}") from None
    except StoppedError as stop:
        if str(stop):
            raise RunError(str(stop)) from None
    finally:
        post.close()


def _obey(post: MemberPost, handle: Handler, command: Message) -> Message:
    match command:
        case m.Admit(contacts):
            post.admit(contacts)
        case m.Dial(contacts):
            post.link_to(contacts)
        case _:
            # An unstable loop may overflow, which the verdict reports better than a warning would.
            with np.errstate(all="ignore"):
                return handle(command)
    return m.Done()


def _phase(command: Message) -> str:
    match command:
        case m.Load() | m.Align():
            return "the reading of the records"
        case m.Excite() | m.Drive(is_experiment=True):
            return "the experiment"
        case m.Tune():
            return "tuning"
        case m.Fetch():
            return "gathering"
        case m.Model():
            return "the plant's set-up"
        case m.Operate() | m.Drive():
            return "the closed loop"
    return "linking"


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
        post.fail(m.Failed(reason, isinstance(error, InputError)))
    raise RunError(reason)
