"""Wakelog from Python, through `agents run --jsonl`. Copy this file; it needs no package.

Try it:  python3 wakelog.py "What is the weather in Zürich?"
"""

import json
import subprocess
import sys


class WakelogError(Exception):
    """A call that was refused. A run that fails is a response, with the status "failed"."""

    def __init__(self, code, message):
        super().__init__(message)
        self.code = code


class Wakelog:
    """One `agents` process. It makes one call at a time."""

    def __init__(self, command=("agents",), flags=(), on_event=lambda event: None):
        self.on_event = on_event
        self.process = subprocess.Popen(
            [*command, "run", "--jsonl", *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
        )

    def call(self, method, **params):
        """Calls any method, and gives the run's response."""
        self.process.stdin.write(json.dumps({"method": method, "params": params}) + "\n")
        self.process.stdin.flush()
        for line in self.process.stdout:
            event = json.loads(line)
            if event["type"] == "result":
                return event["data"]
            if event["type"] == "error":
                raise WakelogError(event["data"]["code"], event["data"]["message"])
            self.on_event(event)
        raise WakelogError("ENDED", "The agents process has ended. Its standard error says why.")

    def run(self, functions=None, **options):
        """Runs a task until it ends or pauses for anything but one of `functions`, by tool name."""
        response = self.call("run", **options)
        while True:
            pending = response["meta"].get("pendingToolCall", {})
            function = (functions or {}).get(pending.get("toolName"))
            if pending.get("kind") != "tool" or function is None:
                return response
            try:
                answer = {"result": function(pending["input"])}
            except Exception as error:
                answer = {"error": str(error)}
            response = self.call(
                "resume", runId=response["runId"], requestId=pending["requestId"], **answer
            )

    def close(self):
        self.process.stdin.close()
        self.process.stdout.read()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def main():
    def weather(args):
        if args["city"] == "Atlantis":
            raise ValueError("no such city")
        return {"city": args["city"], "celsius": 21.5}

    tool = {
        "name": "weather",
        "description": "The weather in a city.",
        "parameters": {"properties": {"city": {"type": "string"}}, "required": ["city"]},
    }
    with Wakelog(on_event=lambda event: print(event["type"], file=sys.stderr)) as agents:
        response = agents.run({"weather": weather}, task=" ".join(sys.argv[1:]), tools=[tool])
    if response["status"] != "done":
        sys.exit(f"The run is {response['status']}: {response['errors']}")
    print(response["data"])


if __name__ == "__main__":
    main()
