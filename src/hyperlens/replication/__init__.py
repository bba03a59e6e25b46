"""Write a replication package, and verify one."""

from hyperlens.replication.checks import Verification
from hyperlens.replication.exporting import export
from hyperlens.replication.verifying import verify

__all__ = ["Verification", "export", "verify"]
