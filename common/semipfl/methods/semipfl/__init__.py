"""SemiPFL (Tashakori et al.): a hypernetwork makes each device's autoencoder, and the device mixes
base models that were trained on its codes.

The six steps of a round, as docs/semipfl.md numbers them:

    1. server  generate the device's autoencoder             hypernetwork.py
    2. client  adapt the class model, tune the autoencoder   adaptation.py, tuning.py
    3. server  update the hypernetwork from the change       hypernetwork.py
    4. server  select reference windows like the device's    base_models.py
    5. server  fit a base model for each reference subject   base_models.py
    6. client  weigh the base models by its labels           model.py
"""

from semipfl.methods.semipfl.method import LocalOnly, SemiPFL, SemiPFLPaper, ServerOnly

METHODS = (SemiPFL, SemiPFLPaper, ServerOnly, LocalOnly)
