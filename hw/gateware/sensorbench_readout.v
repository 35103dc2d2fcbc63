// Decides when a frame starts, and stores it in the ring: header, samples in pairs, and CRC.
module sensorbench_readout #(
    parameter DATA_LINES = 12,
    parameter RING_BITS  = 15
) (
    input  wire                  clk,
    input  wire                  halt,           // No run, or one that is just beginning.
    input  wire                  may_start,
    input  wire [31:0]           run,
    input  wire [31:0]           frame_limit,
    input  wire [RING_BITS-1:0]  ring_slots,
    input  wire [RING_BITS-1:0]  slot_words,
    output reg  [31:0]           frames_stored,

    output reg                   start,
    input  wire                  sample,
    input  wire                  done,
    input  wire [DATA_LINES-1:0] data,

    output reg  [RING_BITS-1:0]  ring_address,
    output wire                  ring_write,
    output reg  [31:0]           ring_word
);
    `include "sensorbench_map.vh"

    localparam [3:0] WAIT = 0, PUT_RUN = 1, PUT_COUNT = 2, PUT_NUMBER = 3, PUT_SAMPLES = 4,
                     PUT_ODD_SAMPLE = 5, LET_CRC_SETTLE = 6, PUT_CRC = 7, COUNT = 8, REST = 9;

    reg [3:0]           state;
    reg [31:0]          frames_played, crc_state;
    reg [RING_BITS-1:0] slot_start;
    reg                 has_room, has_played, storing, put, have_half;
    reg [15:0]          half;

    // The data lines come from off the chip, so they pass a register before any logic.
    reg [15:0] data_in;
    reg        sampled, finished;

    wire [31:0] next_crc_state;
    sensorbench_crc32 crc (.state(crc_state), .word(ring_word), .next_state(next_crc_state));

    wire keep_playing = |(run & KEEP_PLAYING) && has_played;
    wire in_last_slot = ((frames_stored[RING_BITS-1:0] + 1'b1) & (ring_slots - 1'b1)) == 0;
    assign ring_write = put && storing;

    task put_word(input [31:0] word);
        {put, ring_word} <= {1'b1, word};
    endtask

    always @(posedge clk) begin
        data_in <= 0;
        data_in[DATA_LINES-1:0] <= data;
        {sampled, finished} <= {sample, done};
        has_room <= frames_stored < frame_limit;

        {start, put} <= 0;
        if (put) begin
            ring_address <= ring_address + 1'b1;
            crc_state    <= next_crc_state;
        end

        if (state != WAIT && state != PUT_SAMPLES) state <= state + 1'b1;
        case (state)
            WAIT: if (may_start && (has_room || keep_playing)) begin
                state        <= PUT_RUN;
                start        <= 1'b1;
                storing      <= has_room;
                ring_address <= slot_start;
                crc_state    <= ~32'd0;
                have_half    <= 1'b0;
            end
            PUT_RUN:    put_word(run);
            PUT_COUNT:  put_word(frames_stored);
            PUT_NUMBER: put_word(frames_played);
            PUT_SAMPLES: begin
                if (sampled) {half, have_half} <= {data_in, !have_half};
                if (sampled && have_half) put_word({data_in, half});
                if (finished) state <= PUT_ODD_SAMPLE;
            end
            PUT_ODD_SAMPLE: if (have_half) put_word({16'd0, half});
            LET_CRC_SETTLE: ;
            PUT_CRC: put_word(~crc_state);
            COUNT: begin
                frames_played <= frames_played + 1'b1;
                has_played    <= 1'b1;
                if (storing) begin
                    frames_stored <= frames_stored + 1'b1;
                    slot_start    <= in_last_slot ? 0 : slot_start + slot_words;
                end
            end
            REST:    state <= WAIT;  // One clock for has_room to follow the count.
            default: state <= WAIT;
        endcase

        if (halt) begin
            state <= WAIT;
            {start, put, has_room, has_played} <= 0;
            {frames_stored, frames_played, slot_start} <= 0;
        end
    end
endmodule
