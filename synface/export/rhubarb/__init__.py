"""What the plug-ins that call Rhubarb Lip Sync 1.14 depend on. See docs/animators.md."""
