"""Sound on its way in and out: files, codecs, devices and the resampler."""
