// Wakelog from Go, through `agents run --jsonl`. Copy this file; it needs no module.
//
// Try it:  go run wakelog.go "What is the weather in Zürich?"
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"strings"
)

// Object is a JSON object.
type Object = map[string]any

// Function is the code of a tool. The model is told its error.
type Function func(input Object) (any, error)

// Event is one line of output.
type Event struct {
	Type string
	Data json.RawMessage
	Ts   string
}

// Failure is why a call was refused, or why a run has failed.
type Failure struct{ Code, Message string }

func (failure Failure) Error() string { return failure.Code + ": " + failure.Message }

// Response is a run as it stands. A run that fails is a response, with the status "failed".
type Response struct {
	RunID, Status string
	Data          any
	Errors        []Failure
	Meta          struct {
		Turns, DurationMs int
		TokensUsed        struct{ Input, Output int }
		PendingToolCall   struct {
			RequestID, Kind, ToolName string
			Input                     any
		}
	}
}

// Wakelog is one `agents` process. It makes one call at a time.
type Wakelog struct {
	OnEvent func(Event)
	process *exec.Cmd
	stdin   io.WriteCloser
	events  *json.Decoder
}

// Open starts the command, with any more flags of `agents run`.
func Open(command string, flags ...string) (*Wakelog, error) {
	process := exec.Command(command, append([]string{"run", "--jsonl"}, flags...)...)
	process.Stderr = os.Stderr
	stdin, err := process.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	return &Wakelog{func(Event) {}, process, stdin, json.NewDecoder(stdout)}, process.Start()
}

// Call calls any method, and gives the run's response.
func (agents *Wakelog) Call(method string, params Object) (response Response, err error) {
	err = json.NewEncoder(agents.stdin).Encode(Object{"method": method, "params": params})
	for err == nil {
		var event Event
		if err := agents.events.Decode(&event); err != nil {
			return response, fmt.Errorf("the agents process has ended: %w", err)
		}
		switch event.Type {
		case "result":
			err = json.Unmarshal(event.Data, &response)
			return response, err
		case "error":
			var failure Failure
			if err = json.Unmarshal(event.Data, &failure); err == nil {
				err = failure
			}
		default:
			agents.OnEvent(event)
		}
	}
	return response, err
}

// Run runs a task until it ends or pauses for anything but one of the functions, by tool name.
func (agents *Wakelog) Run(options Object, functions map[string]Function) (Response, error) {
	response, err := agents.Call("run", options)
	for err == nil {
		pending := response.Meta.PendingToolCall
		function := functions[pending.ToolName]
		if pending.Kind != "tool" || function == nil {
			break
		}
		answer := Object{"runId": response.RunID, "requestId": pending.RequestID}
		input, _ := pending.Input.(Object)
		if result, failure := function(input); failure != nil {
			answer["error"] = failure.Error()
		} else {
			answer["result"] = result
		}
		response, err = agents.Call("resume", answer)
	}
	return response, err
}

// Close ends the process.
func (agents *Wakelog) Close() error {
	agents.stdin.Close()
	return agents.process.Wait()
}

func main() {
	weather := func(input Object) (any, error) {
		if input["city"] == "Atlantis" {
			return nil, errors.New("no such city")
		}
		return Object{"city": input["city"], "celsius": 21.5}, nil
	}
	tool := Object{
		"name":        "weather",
		"description": "The weather in a city.",
		"parameters": Object{
			"properties": Object{"city": Object{"type": "string"}},
			"required":   []string{"city"},
		},
	}

	agents, err := Open("agents")
	if err != nil {
		log.Fatal(err)
	}
	agents.OnEvent = func(event Event) { fmt.Fprintln(os.Stderr, event.Type) }
	options := Object{"task": strings.Join(os.Args[1:], " "), "tools": []Object{tool}}
	response, err := agents.Run(options, map[string]Function{"weather": weather})
	agents.Close()
	if err != nil {
		log.Fatal(err)
	}
	if response.Status != "done" {
		log.Fatalf("The run is %s: %v", response.Status, response.Errors)
	}
	fmt.Println(response.Data)
}
