"""`hyperlens doctor`: try a machine or a cluster, its GPUs and an MLflow store on tiny work."""

from collections.abc import Iterator
from contextlib import ExitStack

from hyperlens.common.credentials import cause_of, masked
from hyperlens.common.text import counted
from hyperlens.doctor.finding import Finding
from hyperlens.doctor.fits import fit_tasks, missing_extras, tiny_study
from hyperlens.engine.cluster import ray_session
from hyperlens.engine.threads import limited_threads
from hyperlens.models.boosting.versions import kernel_mismatch
from hyperlens.models.gpu import APPLE_GPU, has_apple_gpu

_HERE = "this machine"


def examine(address: str | None, tracking_uri: str | None) -> list[Finding]:
    """Every check's finding. One that fails does not stop the others."""
    study, findings, checks = tiny_study(), [], []
    with ExitStack() as session:
        try:
            session.enter_context(ray_session(address=address))
        except Exception as error:
            way_out = " Check the disk of TMPDIR, and that this machine has memory free."
            detail = cause_of(error, address) + (way_out if address is None else "")
            findings.append(Finding(_HERE, "Ray", "FAILED", detail))
        else:
            from hyperlens.doctor.nodes import NodeCheck
            from hyperlens.engine.inspection import alive_nodes
            from hyperlens.engine.processors import mixed_processors

            nodes = alive_nodes()
            checks = [NodeCheck(node, study) for node in nodes]
            findings.append(_cluster(len(nodes), sum(node.cpus for node in nodes)))
            if mixed := mixed_processors():
                findings.append(Finding("cluster", "processors", "note", mixed))
        with limited_threads(1):
            fitted = fit_tasks(study.matrix, study.tasks, "cpu")
        faults = study.faults | {name: why for name, why in fitted.items() if isinstance(why, str)}
        findings += _family_faults(faults)
        findings += _notes()
        store = _store(tracking_uri)
        expected = {name: values for name, values in fitted.items() if not isinstance(values, str)}
        findings += (finding for check in checks for finding in check.findings(expected))
    return [*findings, store]


def _cluster(nodes: int, cpus: float) -> Finding:
    if cpus:
        return Finding(_HERE, "Ray", "ok", f"{counted(nodes, 'node')}.")
    detail = "No node has CPUs, so none was tried. Start a worker of each kind, and ask again."
    return Finding(_HERE, "Ray", "note", detail)


def _notes() -> Iterator[Finding]:
    """What this machine does without, though nothing is broken."""
    for name in missing_extras():
        detail = f'It is optional, and not installed. To add it: pip install "hyperlens[{name}]"'
        yield Finding(_HERE, name, "note", detail)
    if mismatch := kernel_mismatch():
        yield Finding(_HERE, "boosting", "note", mismatch)
    if has_apple_gpu():
        yield Finding(_HERE, "GPU", "note", f"{APPLE_GPU}.")


def _family_faults(faults: dict[str, str]) -> Iterator[Finding]:
    for family, fault in faults.items():
        detail = f"{fault.rstrip('.')}. Reinstall the package of this family, or leave it out."
        yield Finding(_HERE, f"{family} on CPU", "FAILED", detail)


def _store(uri: str | None) -> Finding:
    from hyperlens.tracking.trial_run import write_and_remove

    place = "MLflow" if uri is None else masked(uri)
    try:
        write_and_remove(uri)
    except Exception as error:
        way_out = (
            "Check the address, and MLFLOW_TRACKING_USERNAME and _PASSWORD, or _TOKEN."
            if uri
            else "Reinstall MLflow."
        )
        return Finding(place, "a run", "FAILED", f"{cause_of(error, uri).rstrip('.')}. {way_out}")
    return Finding(place, "a run", "ok", "Written with an artifact, read back and removed.")
