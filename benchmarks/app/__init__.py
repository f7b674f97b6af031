"""The app that is measured. It runs in each contender's environment, and needs only the SDKs."""
