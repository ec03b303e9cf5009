"""The motion models at work: the prediction, and the change from one model to another."""
