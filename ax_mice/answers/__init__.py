"""Every answer that an emulator gives in its study's names and units, one to a file. No Ax."""
