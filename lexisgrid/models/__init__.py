"""The models: from labelled data, through the engine, to labelled results."""
