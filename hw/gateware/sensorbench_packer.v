// Counts a frame's samples, packs those of the window into words, and queues them.
//
// The queue lets samples go on arriving while the frame before gets its CRC and this its header.
module sensorbench_packer (
    input  wire        clk,
    input  wire        halt,
    input  wire [2:0]  halvings,  // Of the 16 bits of a sample.
    input  wire [31:0] frame_samples,
    input  wire [31:0] window_start,
    input  wire [31:0] window_stop,
    input  wire        sample,
    input  wire [15:0] word,
    input  wire        done,      // With the last sample, or after it.
    input  wire        spoilt,
    output reg  [31:0] samples_seen,

    output wire        has_entry,
    output wire [34:0] entry,     // From the top: it has a word, ends a frame, which is spoilt.
    input  wire        take
);
    reg [31:0] count, packing;
    reg [15:0] mask, kept_word;
    reg [4:0]  width, place;
    reg [34:0] made, queue [0:15];
    reg [3:0]  head, tail;
    reg        keep, ends, is_spoilt, push, lost;

    wire [31:0] counted    = count + {31'd0, sample};
    wire [31:0] filled     = keep ? packing | {16'd0, kept_word} << place : packing;
    wire [4:0]  next_place = place + width;
    wire        is_whole   = keep && next_place == 0;
    wire        is_full    = head + 1'b1 == tail;

    assign has_entry = head != tail;
    assign entry     = queue[tail];

    always @(posedge clk) begin
        width <= 5'd16 >> halvings;
        mask  <= ~(16'hFFFF << width);

        count     <= done ? 32'd0 : counted;
        keep      <= sample && count >= window_start && count < window_stop;
        kept_word <= word & mask;
        ends      <= done;
        is_spoilt <= spoilt || (is_spoilt && !ends);
        if (done) samples_seen <= counted;

        packing <= is_whole || ends ? 32'd0 : filled;
        place   <= ends ? 5'd0 : keep ? next_place : place;
        push    <= is_whole || ends;
        made    <= {keep || place != 0, ends, is_spoilt || samples_seen != frame_samples, filled};

        // Once an entry is lost, only a frame's end gets in, and that frame is spoilt.
        queue[head] <= lost ? {3'b011, made[31:0]} : made;
        if (push && is_full) lost <= 1'b1;
        else if (push && (!lost || made[33])) {head, lost} <= {head + 1'b1, 1'b0};
        if (take) tail <= tail + 1'b1;

        if (halt) {count, packing, place, head, tail, keep, ends, is_spoilt, push, lost} <= 0;
    end
endmodule
