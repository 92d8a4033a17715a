"""Fails if a crate depends on one that its layer must not know. See ARCHITECTURE.md."""

import subprocess
import sys

# Each crate may use the crates of earlier layers, and none of its own layer.
LAYERS = [
    ["ovate-segment", "ovate-derby", "ovate-proto"],
    ["ovate-common", "ovate-client"],
    ["ovate-storage"],
    ["ovate-datasource"],
    ["ovate-formats"],
    ["ovate-executor"],
    ["ovate-coordinator"],
    ["ovate-files", "ovate-delta", "ovate-mysql", "ovate-cluster"],
]

# Prefixes of the libraries that only the named crates may reach, directly or not.
CONNECTORS = {"ovate-files", "ovate-delta", "ovate-mysql"}
PLANNERS = {"ovate-coordinator", "ovate-cluster", *CONNECTORS}
RESERVED = {
    "ballista": {"ovate-cluster"},
    "tonic": {"ovate-cluster", "ovate-client"},
    "axum": {"ovate-cluster", "ovate-client"},
    "datafusion": {"ovate-executor", *PLANNERS},
    "sqlx": {"ovate-datasource", *PLANNERS},
    "parquet": {"ovate-formats", "ovate-executor", *PLANNERS},
    "delta_kernel": {"ovate-delta"},
    "mysql_async": {"ovate-mysql"},
}


def dependencies(crate: str) -> set[str]:
    command = [
        "cargo",
        "tree",
        "--locked",
        "-p",
        crate,
        "-e",
        "normal",
        "--prefix",
        "none",
    ]
    lines = subprocess.check_output(command, text=True).splitlines()
    return {line.split()[0] for line in lines} - {crate}


def is_allowed(crate: str, used: str, earlier: set[str]) -> bool:
    if used.startswith("ovate"):
        return used in earlier
    if crate == "ovate-segment" and used == "tokio":
        return False
    return all(
        crate in users for prefix, users in RESERVED.items() if used.startswith(prefix)
    )


def main() -> None:
    earlier: set[str] = set()
    faults = []
    for layer in LAYERS:
        for crate in layer:
            used = sorted(dependencies(crate))
            faults += [
                f"{crate} uses {it}"
                for it in used
                if not is_allowed(crate, it, earlier)
            ]
        earlier.update(layer)
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
