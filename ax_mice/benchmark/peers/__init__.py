"""The tools that ax_mice is compared with.

Ax and BoTorch run in this process (`stock`). The others have requirements that clash with ours,
so each runs as a script of ``scripts/`` in an environment of its own, built from PyPI on first use.
"""

from ax_mice.benchmark.peers.process import Call, Peer, PeerError, PeerProcess

__all__ = [
    "DGPSI",
    "EMUKIT",
    "HETGPY",
    "MF2",
    "MOGP",
    "SMT",
    "UQPY",
    "Call",
    "Peer",
    "PeerError",
    "PeerProcess",
]

SMT = Peer("smt", ("smt==2.15.0",))
EMUKIT = Peer("emukit", ("emukit[gpy]==0.5.1",))
HETGPY = Peer("hetgpy", ("hetgpy==1.0.6",))
MF2 = Peer("mf2", ("mf2==2022.6.0",))
# MICEDesign raises an error in mogp-emulator 0.7.2.
MOGP = Peer("mogp", ("mogp-emulator==0.5.0", "numpy==1.23.5", "scipy==1.10.1", "matplotlib"))
# dgpsi asks for all of Jupyter and UQpy for a second torch, gigabytes large, where ours will do.
DGPSI = Peer(
    "dgpsi",
    ("numba", "matplotlib", "tqdm", "scikit-learn", "dill", "pathos", "psutil", "tabulate"),
    without_dependencies=("dgpsi==2.6.0",),
)
UQPY = Peer(
    "uqpy",
    ("numpy==1.26.4", "matplotlib==3.8.4", "scikit-learn==1.4.2", "fire", "beartype==0.18.5"),
    without_dependencies=("UQpy==4.2.1", "torchinfo"),
    borrows=True,
)
