"""Hydra config groups."""

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

# An experiment that lists /open@KEY takes any key under KEY, with no need for Hydra's "+". They
# are a constructor's arguments, and are checked against it. YAML has no way to say this.
_open = OmegaConf.create({})
OmegaConf.set_struct(_open, False)
ConfigStore.instance().store(name="open", node=_open)
