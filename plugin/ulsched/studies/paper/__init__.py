"""The study of Baid, Madan and Sampath, repeated on ns-3."""
