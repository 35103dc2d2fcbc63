// The image sensor controller: a Wishbone slave that plays a timing program on a die's pins.
//
// It knows no chip. docs/board.md has the wiring and docs/registers.md the map.
module sensorbench_controller #(
    parameter CLOCK_HZ                 = 100_000_000,
    parameter PROGRAM_STEPS            = 2048,
    parameter CHAIN_WORDS              = 5120,
    parameter RING_WORDS               = 17408,
    parameter PINS                     = 16,  // Up to 32.
    parameter DATA_LINES               = 12,  // Up to 16.
    parameter ADDRESS_LINES            = 14,  // Up to 24.
    parameter DAC_BITS                 = 14,  // Up to 16.
    parameter CHAIN_HALF_PERIOD_CLOCKS = 50
) (
    input  wire                     clk,
    input  wire                     rst,

    // Classic Wishbone, whole words only, with an address that counts words.
    input  wire                     wb_cyc,
    input  wire                     wb_stb,
    input  wire                     wb_we,
    input  wire [22:0]              wb_adr,
    input  wire [31:0]              wb_dat_w,
    output reg  [31:0]              wb_dat_r,
    output reg                      wb_ack,

    output wire [PINS-1:0]          lines,
    output wire [DAC_BITS-1:0]      dac,
    output wire [ADDRESS_LINES-1:0] address,
    input  wire [DATA_LINES-1:0]    data,
    output wire                     chain_clock,
    output wire                     chain_out,
    input  wire                     chain_in
);
    `include "sensorbench_map.vh"

    localparam STEP_BITS  = $clog2(PROGRAM_STEPS);
    localparam CHAIN_BITS = $clog2(CHAIN_WORDS);
    localparam RING_BITS  = $clog2(RING_WORDS);

    // A bus cycle takes five clocks: latch, decode, access, fetch, and acknowledge.
    reg [2:0]  phase;
    reg [22:0] bus_address;
    reg [31:0] bus_word, ring_word_held, small_ram_word;
    reg        bus_write, at_registers, at_program, at_chain, at_readback, at_ring;
    reg        write_program, write_chain;

    wire [31:0] open, register_word, chain_word, readback_word, ring_word;
    wire [31:0] program_words [0:3];

    function is_in(input [22:0] start, input integer words);
        is_in = bus_address >= start && {9'd0, bus_address} < {9'd0, start} + words;
    endfunction

    always @(posedge clk) begin
        phase  <= {phase[1:0], wb_cyc && wb_stb && phase == 0 && !wb_ack};
        wb_ack <= phase[2];
        if (phase == 0) {bus_address, bus_word, bus_write} <= {wb_adr, wb_dat_w, wb_we};

        at_registers <= bus_address[22:8] == 0;
        at_program   <= is_in(MEM_PROGRAM, 4 * PROGRAM_STEPS);
        at_chain     <= is_in(MEM_CHAIN, CHAIN_WORDS);
        at_readback  <= is_in(MEM_CHAIN_READBACK, CHAIN_WORDS);
        at_ring      <= is_in(MEM_RING, RING_WORDS);

        write_program <= phase[1] && bus_write && at_program && open == OPEN_PROGRAM;
        write_chain   <= phase[1] && bus_write && at_chain && open == OPEN_CHAIN;

        // A large RAM's output is too slow to pass through the choice as well in one clock.
        ring_word_held <= ring_word;
        small_ram_word <= {32{at_program}}  & program_words[bus_address[1:0]]
                        | {32{at_chain}}    & chain_word
                        | {32{at_readback}} & readback_word;
        wb_dat_r <= at_registers ? register_word : at_ring ? ring_word_held : small_ram_word;

        if (rst) {phase, wb_ack} <= 0;
    end

    wire        halt;
    wire [31:0] run, frame_limit, frames_stored, program_steps, ring_slots, slot_words;
    wire [31:0] chain_bits, shift_request, shift_done;

    sensorbench_registers #(
        .CLOCK_HZ(CLOCK_HZ), .PROGRAM_STEPS(PROGRAM_STEPS), .CHAIN_WORDS(CHAIN_WORDS),
        .RING_WORDS(RING_WORDS), .PINS(PINS), .DATA_LINES(DATA_LINES),
        .ADDRESS_LINES(ADDRESS_LINES), .DAC_BITS(DAC_BITS)
    ) registers (
        .clk(clk), .rst(rst),
        .access(phase[1] && at_registers), .write(bus_write), .address(bus_address[7:0]),
        .written(bus_word), .read_word(register_word),
        .shift_done(shift_done), .frames_stored(frames_stored), .halt(halt), .run(run),
        .frame_limit(frame_limit), .open(open), .program_steps(program_steps),
        .ring_slots(ring_slots), .slot_words(slot_words), .chain_bits(chain_bits),
        .shift_request(shift_request)
    );

    // The program: a RAM for each of a step's four words, so that a step takes one read.
    wire [STEP_BITS-1:0] fetch_step;
    wire [31:0]          fetched [0:3];
    wire                 fetch, start, sample, done;

    genvar column;
    generate
        for (column = 0; column < 4; column = column + 1) begin : program_column
            sensorbench_ram #(.WORDS(PROGRAM_STEPS)) ram (
                .clk(clk),
                .a_address(bus_address[STEP_BITS+1:2]),
                .a_write(write_program && bus_address[1:0] == column),
                .a_in(bus_word), .a_out(program_words[column]),
                .b_address(fetch_step), .b_read(fetch), .b_out(fetched[column])
            );
        end
    endgenerate

    sensorbench_sequencer #(
        .STEP_BITS(STEP_BITS), .PINS(PINS), .DAC_BITS(DAC_BITS), .ADDRESS_BITS(ADDRESS_LINES)
    ) sequencer (
        .clk(clk), .rst(rst), .halt(halt), .start(start),
        .last_step(program_steps[STEP_BITS-1:0] - 1'b1),
        .fetch_step(fetch_step), .fetch(fetch),
        .fetched_clocks(fetched[0]), .fetched_lines(fetched[1][PINS-1:0]),
        .fetched_dac(fetched[2][DAC_BITS-1:0]), .fetched_reads(fetched[3][ADDRESS_LINES:0]),
        .lines(lines), .dac(dac), .address(address), .sample(sample), .done(done)
    );

    // The coefficients.
    wire [CHAIN_BITS-1:0] shift_address;
    wire [31:0]           word_to_shift, word_shifted_out;
    wire                  shifting, store_shifted;

    sensorbench_ram #(.WORDS(CHAIN_WORDS)) chain_ram (
        .clk(clk),
        .a_address(bus_address[CHAIN_BITS-1:0]), .a_write(write_chain), .a_in(bus_word),
        .a_out(chain_word), .b_address(shift_address), .b_read(1'b1), .b_out(word_to_shift)
    );
    sensorbench_ram #(.WORDS(CHAIN_WORDS)) readback_ram (
        .clk(clk),
        .a_address(shift_address), .a_write(store_shifted), .a_in(word_shifted_out), .a_out(),
        .b_address(bus_address[CHAIN_BITS-1:0]), .b_read(1'b1), .b_out(readback_word)
    );
    sensorbench_shifter #(
        .WORD_BITS(CHAIN_BITS), .HALF_PERIOD_CLOCKS(CHAIN_HALF_PERIOD_CLOCKS)
    ) shifter (
        .clk(clk), .rst(rst), .may_start(halt && open == 0),
        .request(shift_request), .request_done(shift_done),
        .bits(chain_bits[CHAIN_BITS+5:0]), .busy(shifting),
        .word_address(shift_address), .word(word_to_shift),
        .readback_write(store_shifted), .readback_word(word_shifted_out),
        .chain_clock(chain_clock), .chain_out(chain_out), .chain_in(chain_in)
    );

    // The frames.
    wire [RING_BITS-1:0] store_address;
    wire [31:0]          word_to_store;
    wire                 store;

    sensorbench_ram #(.WORDS(RING_WORDS)) ring_ram (
        .clk(clk),
        .a_address(store_address), .a_write(store), .a_in(word_to_store), .a_out(),
        .b_address(bus_address[RING_BITS-1:0]), .b_read(1'b1), .b_out(ring_word)
    );
    sensorbench_readout #(.DATA_LINES(DATA_LINES), .RING_BITS(RING_BITS)) readout (
        .clk(clk), .halt(halt), .may_start(!shifting), .run(run), .frame_limit(frame_limit),
        .ring_slots(ring_slots[RING_BITS-1:0]), .slot_words(slot_words[RING_BITS-1:0]),
        .frames_stored(frames_stored),
        .start(start), .sample(sample), .done(done), .data(data),
        .ring_address(store_address), .ring_write(store), .ring_word(word_to_store)
    );
endmodule
