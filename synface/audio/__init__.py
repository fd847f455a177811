"""Gets audio in and out: it reads files, decodes codecs, opens devices and resamples."""
