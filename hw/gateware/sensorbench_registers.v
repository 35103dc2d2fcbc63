// The registers. Each is a pair of words: the value, then a CRC of it and its number.
//
// Reading or writing a value word holds it. The check word that follows reads as the CRC of what
// is held, and a write of that same CRC commits it. Accesses must be three clocks apart.
module sensorbench_registers #(
    parameter CLOCK_HZ      = 0,
    parameter PROGRAM_STEPS = 0,
    parameter CHAIN_WORDS   = 0,
    parameter RING_WORDS    = 0,
    parameter PINS          = 0,
    parameter DATA_LINES    = 0,
    parameter ADDRESS_LINES = 0,
    parameter DAC_BITS      = 0,
    parameter EXTRA_STEPS   = 0,
    parameter DELAY_CLOCKS  = 0,
    parameter INPUTS        = 0,
    parameter ABILITIES     = 0,
    parameter STREAM_PORT   = 0,
    parameter STREAM_RATE   = 0,
    parameter RECORD_ENTRIES = 0
) (
    input  wire        clk,
    input  wire        rst,
    input  wire        heard,      // Any cycle of the bus.
    input  wire        access,
    input  wire        write,
    input  wire [7:0]  address,
    input  wire [31:0] written,
    output wire [31:0] read_word,  // From the clock after the access.

    input  wire [31:0] shift_done,
    input  wire [31:0] frames_stored,
    input  wire [31:0] frames_spoilt,
    input  wire [31:0] samples_seen,
    input  wire [7:0]  timed_out,
    input  wire [31:0] frames_overrun,
    input  wire        paused,
    input  wire        has_host,
    input  wire [31:0] recorded,
    input  wire [31:0] step_began,
    output reg  [31:0] backlog,
    output reg  [31:0] trigger_step,
    output reg  [31:0] trigger_clock,
    output reg  [15:0] trigger_line,
    output reg  [31:0] trigger,
    output reg  [95:0] left_out,
    output reg         halt,
    output reg         driving,
    output reg  [31:0] run,
    output reg  [31:0] frame_limit,
    output reg  [31:0] open,
    output reg  [31:0] program_steps,
    output reg  [31:0] ring_slots,
    output reg  [31:0] slot_words,
    output reg  [31:0] chain_bits,
    output reg  [31:0] shift_request,
    output reg  [31:0] extra_steps,
    output reg  [31:0] setup_steps,
    output reg  [31:0] sample_delay,
    output reg  [31:0] frame_samples,
    output reg  [31:0] window_start,
    output reg  [31:0] window_stop,
    output reg  [31:0] idle_lines,
    output reg  [31:0] idle_released,
    output reg  [31:0] idle_upper,
    output reg  [31:0] mode,
    output reg [287:0] free_clocks   // Three words for each.
);
    `include "sensorbench_map.vh"

    wire [6:0] number   = address[7:1];
    wire       is_check = address[0];

    reg [31:0] openings, drive, scratch, value, held, check;
    reg [6:0]  held_number;
    reg [30:0] releases;
    reg        commit, is_open, has_paused, permitted, needs_permit, is_release, is_permit;

    // The watchdog.
    reg [9:0]  silent_clocks;
    reg [31:0] silent_ticks;
    reg        ticks, was_heard, gives_up, was_driving;

    always @(posedge clk) begin
        was_heard <= heard || !driving;
        {ticks, silent_clocks} <= was_heard ? 11'd0 : {1'b0, silent_clocks} + 1'b1;
        if (was_heard || ticks) silent_ticks <= was_heard ? 32'd0 : silent_ticks + 1'b1;
        gives_up <= driving && !was_heard && silent_ticks == drive;
        {was_driving, driving} <= rst ? 2'd0 : {driving, drive != 0};
    end

    always @* begin
        case (number)
            REG_IDENTITY:         value = IDENTITY;
            REG_VERSION:          value = VERSION;
            REG_CLOCK_HZ:         value = CLOCK_HZ;
            REG_PROGRAM_CAPACITY: value = PROGRAM_STEPS;
            REG_CHAIN_CAPACITY:   value = CHAIN_WORDS;
            REG_RING_CAPACITY:    value = RING_WORDS;
            REG_PINS:             value = PINS;
            REG_DATA_LINES:       value = DATA_LINES;
            REG_ADDRESS_LINES:    value = ADDRESS_LINES;
            REG_DAC_BITS:         value = DAC_BITS;
            REG_VIRTUAL:          value = 0;
            REG_SHIFT_DONE:       value = shift_done;
            REG_OPENINGS:         value = openings;
            REG_FRAMES_STORED:    value = frames_stored;
            REG_RUN:              value = run;
            REG_FRAME_LIMIT:      value = frame_limit;
            REG_OPEN:             value = open;
            REG_PROGRAM_STEPS:    value = program_steps;
            REG_RING_SLOTS:       value = ring_slots;
            REG_SLOT_WORDS:       value = slot_words;
            REG_CHAIN_BITS:       value = chain_bits;
            REG_SHIFT_REQUEST:    value = shift_request;
            REG_SCRATCH:          value = scratch;
            REG_EXTRA_CAPACITY:   value = EXTRA_STEPS;
            REG_DELAY_CAPACITY:   value = DELAY_CLOCKS;
            REG_INPUTS:           value = INPUTS;
            REG_ABILITIES:        value = ABILITIES;
            REG_FRAMES_SPOILT:    value = frames_spoilt;
            REG_SAMPLES_SEEN:     value = samples_seen;
            REG_TIMED_OUT:        value = {24'd0, timed_out};
            REG_EXTRA_STEPS:      value = extra_steps;
            REG_SETUP_STEPS:      value = setup_steps;
            REG_SAMPLE_DELAY:     value = sample_delay;
            REG_FRAME_SAMPLES:    value = frame_samples;
            REG_WINDOW_START:     value = window_start;
            REG_WINDOW_STOP:      value = window_stop;
            REG_IDLE_LINES:       value = idle_lines;
            REG_IDLE_RELEASED:    value = idle_released;
            REG_IDLE_UPPER:       value = idle_upper;
            REG_MODE:             value = mode;
            REG_CLOCK_A_RISE:     value = free_clocks[0 +: 32];
            REG_CLOCK_A_FALL:     value = free_clocks[32 +: 32];
            REG_CLOCK_A:          value = free_clocks[64 +: 32];
            REG_CLOCK_B_RISE:     value = free_clocks[96 +: 32];
            REG_CLOCK_B_FALL:     value = free_clocks[128 +: 32];
            REG_CLOCK_B:          value = free_clocks[160 +: 32];
            REG_CLOCK_C_RISE:     value = free_clocks[192 +: 32];
            REG_CLOCK_C_FALL:     value = free_clocks[224 +: 32];
            REG_CLOCK_C:          value = free_clocks[256 +: 32];
            REG_DRIVE:            value = drive;
            REG_STREAM_PORT:      value = STREAM_PORT;
            REG_STREAM_RATE:      value = STREAM_RATE;
            REG_RECORD_CAPACITY:  value = RECORD_ENTRIES;
            REG_FRAMES_OVERRUN:   value = frames_overrun;
            REG_STREAM_STATE:     value = {30'd0, has_host, has_paused};
            REG_BACKLOG:          value = backlog;
            REG_TRIGGER_STEP:     value = trigger_step;
            REG_TRIGGER:          value = trigger;
            REG_RECORDED:         value = recorded;
            REG_STEP_BEGAN:       value = step_began;
            REG_LEFT_OUT_0:       value = left_out[0 +: 32];
            REG_LEFT_OUT_1:       value = left_out[32 +: 32];
            REG_LEFT_OUT_2:       value = left_out[64 +: 32];
            REG_TRIGGER_CLOCK:    value = trigger_clock;
            REG_TRIGGER_LINE:     value = {16'd0, trigger_line};
            REG_PERMIT:           value = {releases, permitted};
            default:              value = 0;
        endcase
    end

    wire [31:0] crc_state;
    sensorbench_crc32 crc (.state(~{25'd0, held_number}), .word(held), .next_state(crc_state));
    assign read_word = is_check ? check : held;

    always @(posedge clk) begin
        if (access && !is_check) {held_number, held} <= {number, write ? written : value};
        check   <= ~crc_state;
        commit  <= access && write && is_check && number == held_number && written == check;
        is_open <= open != 0;
        {is_release, is_permit} <= {held == 0, held == {releases, 1'b1}};
        halt    <= run == 0;
        has_paused <= (has_paused || paused) && !halt;

        if (commit) case (held_number)
            REG_RUN: if (!is_open && held != run) begin
                run         <= held;
                frame_limit <= 0;
                halt        <= 1'b1;
            end
            REG_OPEN: begin
                open <= held;
                if (held != 0 && held != open) {openings, run} <= {openings + 1'b1, 32'd0};
            end
            REG_FRAME_LIMIT:   frame_limit <= held;
            REG_PROGRAM_STEPS: if (is_open) program_steps <= held;
            REG_RING_SLOTS:    if (is_open) ring_slots <= held;
            REG_SLOT_WORDS:    if (is_open) slot_words <= held;
            REG_CHAIN_BITS:    if (is_open) chain_bits <= held;
            REG_SHIFT_REQUEST: shift_request <= held;
            REG_SCRATCH:       scratch <= held;
            REG_EXTRA_STEPS:   if (is_open) extra_steps <= held;
            REG_SETUP_STEPS:   if (is_open) setup_steps <= held;
            REG_SAMPLE_DELAY:  if (is_open) sample_delay <= held;
            REG_FRAME_SAMPLES: if (is_open) frame_samples <= held;
            REG_WINDOW_START:  if (is_open) window_start <= held;
            REG_WINDOW_STOP:   if (is_open) window_stop <= held;
            REG_IDLE_LINES:    if (is_open) idle_lines <= held;
            REG_IDLE_RELEASED: if (is_open) idle_released <= held;
            REG_IDLE_UPPER:    if (is_open) idle_upper <= held;
            REG_MODE:          if (is_open) mode <= held;
            REG_CLOCK_A_RISE:  if (is_open) free_clocks[0 +: 32] <= held;
            REG_CLOCK_A_FALL:  if (is_open) free_clocks[32 +: 32] <= held;
            REG_CLOCK_A:       if (is_open) free_clocks[64 +: 32] <= held;
            REG_CLOCK_B_RISE:  if (is_open) free_clocks[96 +: 32] <= held;
            REG_CLOCK_B_FALL:  if (is_open) free_clocks[128 +: 32] <= held;
            REG_CLOCK_B:       if (is_open) free_clocks[160 +: 32] <= held;
            REG_CLOCK_C_RISE:  if (is_open) free_clocks[192 +: 32] <= held;
            REG_CLOCK_C_FALL:  if (is_open) free_clocks[224 +: 32] <= held;
            REG_CLOCK_C:       if (is_open) free_clocks[256 +: 32] <= held;
            REG_DRIVE:         if (is_release || permitted || !needs_permit) drive <= held;
            REG_PERMIT:        {needs_permit, permitted} <= {1'b1, permitted || is_permit};
            REG_BACKLOG:       if (is_open) backlog <= held;
            REG_TRIGGER_STEP:  trigger_step <= held;
            REG_TRIGGER:       trigger <= held;
            REG_LEFT_OUT_0:    left_out[0 +: 32] <= held;
            REG_LEFT_OUT_1:    left_out[32 +: 32] <= held;
            REG_LEFT_OUT_2:    left_out[64 +: 32] <= held;
            REG_TRIGGER_CLOCK: trigger_clock <= held;
            REG_TRIGGER_LINE:  trigger_line <= held[15:0];
            default: ;
        endcase
        if (gives_up) drive <= 0;
        if ((gives_up && drive != 0) || (commit && held_number == REG_DRIVE && is_release))
            {releases, permitted} <= {releases + 1'b1, 1'b0};
        if (was_driving && !driving) {openings, run} <= {openings + 1'b1, 32'd0};

        if (rst) begin
            {run, frame_limit, open, openings, shift_request, scratch, commit, drive} <= 0;
            {program_steps, ring_slots, slot_words, chain_bits} <= 0;
            {extra_steps, setup_steps, sample_delay, frame_samples, window_start} <= 0;
            {window_stop, idle_lines, idle_released, idle_upper, mode, free_clocks} <= 0;
            {backlog, trigger_step, trigger_clock, trigger_line, trigger, left_out} <= 0;
            {releases, permitted, needs_permit} <= 0;
            halt <= 1'b1;
        end
    end
endmodule
