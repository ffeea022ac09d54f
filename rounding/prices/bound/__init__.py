"""The host's half of the price relaxation: lanes for a device, and the bound at its prices."""
