# frozen_string_literal: true

# Wakelog from Ruby, through `agents run --jsonl`. Copy this file; it needs no gem.
#
# Try it:  ruby wakelog.rb "What is the weather in Zürich?"

require 'json'

# One `agents` process. It makes one call at a time.
class Wakelog
  # A call that was refused. A run that fails is a response, with the status "failed".
  class Error < StandardError
    attr_reader :code

    def initialize(code, message)
      super(message)
      @code = code
    end
  end

  # The block is given each event.
  def initialize(command: ['agents'], flags: [], &on_event)
    @on_event = on_event
    @pipe = IO.popen([*command, 'run', '--jsonl', *flags], 'r+:UTF-8')
  end

  # Calls any method, and gives the run's response.
  def call(method, **params)
    @pipe.puts JSON.generate({ method: method, params: params })
    @pipe.each_line do |line|
      event = JSON.parse(line, max_nesting: false)
      return event['data'] if event['type'] == 'result'
      raise Error.new(*event['data'].values_at('code', 'message')) if event['type'] == 'error'

      @on_event&.call(event)
    end
    raise Error.new('ENDED', 'The agents process has ended. Its standard error says why.')
  end

  # Runs a task until it ends or pauses for anything but one of `functions`, by tool name.
  def run(functions: {}, **options)
    response = call('run', **options)
    loop do
      pending = response['meta'].fetch('pendingToolCall', {})
      function = functions[pending['toolName']]
      return response unless pending['kind'] == 'tool' && function

      answer = answer_of(function, pending['input'])
      response = call('resume', runId: response['runId'], requestId: pending['requestId'], **answer)
    end
  end

  def close
    @pipe.close_write
    @pipe.read
    @pipe.close
  end

  private

  def answer_of(function, input)
    { result: function.call(input) }
  rescue StandardError => e
    { error: e.message }
  end
end

if $PROGRAM_NAME == __FILE__
  weather = lambda do |args|
    raise 'no such city' if args['city'] == 'Atlantis'

    { city: args['city'], celsius: 21.5 }
  end
  tool = {
    name: 'weather',
    description: 'The weather in a city.',
    parameters: { properties: { city: { type: 'string' } }, required: ['city'] }
  }

  agents = Wakelog.new { |event| warn event['type'] }
  begin
    response = agents.run(task: ARGV.join(' '), tools: [tool], functions: { 'weather' => weather })
  ensure
    agents.close
  end
  abort "The run is #{response['status']}: #{response['errors']}" if response['status'] != 'done'
  puts response['data']
end
