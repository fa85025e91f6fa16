//! Wakelog from Rust, through `agents run --jsonl`. Copy this file; it needs no crate.
//! If you have serde_json, its `Value` can take the place of `Json`.
//!
//! Try it:  rustc --edition 2021 wakelog.rs && ./wakelog "What is the weather in Zürich?"

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{self, Display, Formatter};
use std::io::{BufRead, BufReader, Write};
use std::iter::Peekable;
use std::ops::Index;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::str::Chars;

pub type Outcome<T> = Result<T, Box<dyn Error>>;

/// The code of a tool. The model is told its error.
pub type Function<'a> = &'a dyn Fn(&Json) -> Outcome<Json>;

/// One `agents` process. It makes one call at a time, and ends when this is dropped.
pub struct Wakelog {
    pub on_event: Box<dyn FnMut(&Json)>,
    process: Child,
    events: BufReader<ChildStdout>,
}

impl Wakelog {
    /// Starts the command, with any more flags of `agents run`.
    pub fn open(command: &str, flags: &[&str]) -> Outcome<Self> {
        let mut process = Command::new(command)
            .args(["run", "--jsonl"])
            .args(flags)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let events = BufReader::new(process.stdout.take().ok_or("no standard output")?);
        Ok(Wakelog { on_event: Box::new(|_| {}), process, events })
    }

    /// Calls any method. A run that fails is a response, with the status "failed".
    pub fn call(&mut self, method: &str, params: Json) -> Outcome<Json> {
        let line = format!("{}\n", object([("method", text(method)), ("params", params)]));
        self.process.stdin.as_mut().ok_or("no standard input")?.write_all(line.as_bytes())?;
        for line in (&mut self.events).lines() {
            let event = Json::parse(&line?)?;
            let data = &event["data"];
            match event["type"].as_str() {
                "result" => return Ok(data.clone()),
                "error" => Err(format!("{}: {}", data["code"].as_str(), data["message"].as_str()))?,
                _ => (self.on_event)(&event),
            }
        }
        Err("The agents process has ended. Its standard error says why.".into())
    }

    /// Runs a task until it ends or pauses for anything but one of `functions`, by tool name.
    pub fn run(&mut self, options: Json, functions: &[(&str, Function)]) -> Outcome<Json> {
        let mut response = self.call("run", options)?;
        loop {
            let pending = &response["meta"]["pendingToolCall"];
            let found = functions.iter().find(|(name, _)| *name == pending["toolName"].as_str());
            let answer = match found.filter(|_| pending["kind"].as_str() == "tool") {
                None => return Ok(response),
                Some((_, function)) => match function(&pending["input"]) {
                    Ok(result) => ("result", result),
                    Err(error) => ("error", text(&error.to_string())),
                },
            };
            let run = ("runId", response["runId"].clone());
            let request = ("requestId", pending["requestId"].clone());
            response = self.call("resume", object([run, request, answer]))?;
        }
    }
}

impl Drop for Wakelog {
    fn drop(&mut self) {
        // This closes its standard input first.
        let _ = self.process.wait();
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Json {
    Null,
    Bool(bool),
    Number(f64),
    Text(String),
    List(Vec<Json>),
    Object(BTreeMap<String, Json>),
}

pub fn text(value: &str) -> Json {
    Json::Text(value.into())
}

pub fn object<const N: usize>(fields: [(&str, Json); N]) -> Json {
    Json::Object(fields.into_iter().map(|(name, value)| (name.into(), value)).collect())
}

impl Json {
    pub fn parse(source: &str) -> Outcome<Json> {
        read(&mut source.chars().peekable()).ok_or_else(|| format!("Not JSON: {source}").into())
    }

    /// Empty for anything but a text.
    pub fn as_str(&self) -> &str {
        match self {
            Json::Text(value) => value,
            _ => "",
        }
    }
}

/// A field that is missing is `Null`.
impl Index<&str> for Json {
    type Output = Json;

    fn index(&self, name: &str) -> &Json {
        match self {
            Json::Object(fields) => fields.get(name).unwrap_or(&Json::Null),
            _ => &Json::Null,
        }
    }
}

impl Display for Json {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let escape = |each: char| match each {
            '"' | '\\' | '\0'..='\x1f' => format!("\\u{:04x}", each as u32),
            _ => each.to_string(),
        };
        match self {
            Json::Number(value) if value.is_finite() => write!(out, "{value}"),
            Json::Null | Json::Number(_) => write!(out, "null"),
            Json::Bool(value) => write!(out, "{value}"),
            Json::Text(value) => write!(out, "\"{}\"", value.chars().map(escape).collect::<String>()),
            Json::List(items) => {
                write!(out, "[{}]", items.iter().map(Json::to_string).collect::<Vec<_>>().join(","))
            }
            Json::Object(fields) => {
                let pairs = fields.iter().map(|(name, value)| format!("{}:{value}", text(name)));
                write!(out, "{{{}}}", pairs.collect::<Vec<_>>().join(","))
            }
        }
    }
}

/// It trusts its input to be JSON, so commas and colons count as white space.
fn read(source: &mut Peekable<Chars>) -> Option<Json> {
    fn upcoming(source: &mut Peekable<Chars>) -> Option<char> {
        while source.next_if(|each| " \t\r\n,:".contains(*each)).is_some() {}
        source.peek().copied()
    }

    let first = upcoming(source)?;
    source.next();
    if first == '"' {
        return read_text(source);
    }
    if first == '[' || first == '{' {
        let mut items = Vec::new();
        while !"]}".contains(upcoming(source)?) {
            items.push(read(source)?);
        }
        source.next();
        if first == '[' {
            return Some(Json::List(items));
        }
        let fields = items.chunks_exact(2).map(|pair| (pair[0].as_str().into(), pair[1].clone()));
        return Some(Json::Object(fields.collect()));
    }
    let mut word = first.to_string();
    word.extend(std::iter::from_fn(|| source.next_if(|each| !" \t\r\n,]}".contains(*each))));
    match word.as_str() {
        "null" => Some(Json::Null),
        "true" | "false" => Some(Json::Bool(word == "true")),
        _ => word.parse().ok().map(Json::Number),
    }
}

/// By way of UTF-16, because an escape may be half of a character.
fn read_text(source: &mut Peekable<Chars>) -> Option<Json> {
    let mut units: Vec<u16> = Vec::new();
    loop {
        match source.next()? {
            '"' => return Some(Json::Text(String::from_utf16_lossy(&units))),
            '\\' => units.push(match source.next()? {
                'u' => u16::from_str_radix(&source.take(4).collect::<String>(), 16).ok()?,
                'b' => 8,
                't' => 9,
                'n' => 10,
                'f' => 12,
                'r' => 13,
                other => other as u16,
            }),
            other => units.extend_from_slice(other.encode_utf16(&mut [0; 2])),
        }
    }
}

fn main() -> Outcome<()> {
    let weather = |input: &Json| -> Outcome<Json> {
        if input["city"].as_str() == "Atlantis" {
            return Err("no such city".into());
        }
        Ok(object([("city", input["city"].clone()), ("celsius", Json::Number(21.5))]))
    };
    let tools = Json::parse(
        r#"[{
            "name": "weather",
            "description": "The weather in a city.",
            "parameters": { "properties": { "city": { "type": "string" } }, "required": ["city"] }
        }]"#,
    )?;

    let mut agents = Wakelog::open("agents", &[])?;
    agents.on_event = Box::new(|event| eprintln!("{}", event["type"].as_str()));
    let task = text(&std::env::args().skip(1).collect::<Vec<_>>().join(" "));
    let response = agents.run(object([("task", task), ("tools", tools)]), &[("weather", &weather)])?;
    if response["status"].as_str() != "done" {
        return Err(format!("The run is {}: {}", response["status"], response["errors"]).into());
    }
    println!("{}", response["data"].as_str());
    Ok(())
}
