"""The wearer's screens for protocols and biofeedback, and the dialogs that set them up."""
