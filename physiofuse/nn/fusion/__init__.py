"""The built-in fusion networks. Each is one module here and one file in `conf/network/`, like a user's own.

A network is built from `widths`, `n_outputs` and its own arguments. Its `forward(frames, masks)` returns
`(batch, n_outputs)` logits, or those and a scalar to add to the loss. `docs/extending.md` has the whole contract.

In the equations, X_m is modality m's frames, h_m its encoding averaged over the frames that count, `*` is elementwise,
and [a; b] joins. The papers have no masks, so each rule for masks is ours.
"""
