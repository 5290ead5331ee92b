"""A ring of twelve three-level sites: its transfer spectrum, and two quenches."""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np
import qutip

import qutip_braid as qb

model = qb.BraidModel.random(3, seed=1)
ring = qb.Chain(model, 12)
theta = 0.1

values = qb.transfer_eigenvalues(ring, theta)
multiplets = sum(qb.multiplet_counts(ring).values())
print(f"T({theta}) has {len(values):,} eigenvalues, in {multiplets:,} multiplets.")
print(f"  largest modulus  {np.abs(values).max():.8f}")
print(f"  their sum        {values.sum().real:.8f}")
print(f"  T.tr()           {qb.transfer_matrix(ring, theta).tr().real:.8f}")

short = qb.Chain(model, 5)
dense = qb.transfer_matrix(short, theta, dtype="dense").eigenenergies()
gaps = np.abs(dense[:, None] - qb.transfer_eigenvalues(short, theta))
error = max(gaps.min(axis=0).max(), gaps.min(axis=1).max())
print(f"On a ring of 5, the shortcut and QuTiP's eigensolver differ by {error:.1e}.")

times, block = np.linspace(0, 5, 41), range(4)
result = qb.evolve(
    ring,
    qutip.basis([3] * 12, [0] * 12),
    times,
    e_ops={
        "block": lambda t, psi: qb.entanglement_entropy(psi, block),
        "site": lambda t, psi: qb.entanglement_entropy(psi, 0),
    },
)
entropy = result.e_data["block"]
exact = qb.ProductQuench(ring, qutip.basis(3, 0)).entropy(times, block)
print(f"After a quench, the entropy of 4 sites grows to {max(entropy):.6f} nats.")
print(
    f"With no state vector, ProductQuench agrees to {abs(exact - entropy).max():.1e}."
)

# A field takes the chain off its solvable point. H still needs no matrix, and with the
# extra `fast` its products run on compiled kernels.
field = qb.site_sum(ring, 0.4 * qutip.jmat(1, "z"), dtype="braid")
H = qb.hamiltonian(ring) + field
start = time.perf_counter()
spreading, energy = qb.evolve(
    H,
    qutip.basis([3] * 12, [0] * 12),
    times[::2],
    e_ops=[lambda t, psi: qb.entanglement_entropy(psi, block), H],
).expect
kernels = "Numba's" if "numba" in sys.modules else "NumPy's"
print(f"In a field it grows to {max(spreading):.6f} nats.")
print(f"  {time.perf_counter() - start:.1f} s on {kernels} kernels")
print(f"  the energy drifts by {np.ptp(energy):.1e}")

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
qb.plot_transfer_spectrum(ring, theta, ax=left)
qb.plot_entanglement(times, entropy, label="4 sites", ax=right)
qb.plot_entanglement(times, result.e_data["site"], label="1 site", ax=right)
qb.plot_entanglement(times[::2], spreading, label="4 sites, in a field", ax=right)
right.set_title(r"Quench from $|00\ldots0\rangle$")
fig.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png.")
