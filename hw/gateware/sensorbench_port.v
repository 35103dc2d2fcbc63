// Takes the samples of a sensor that times them itself, and carries them into our clock.
//
// Every pixel clock puts an entry into a queue whose write pointer crosses in Gray code. Our side
// takes one entry a clock, so the pixel clock must be the slower. No reset is needed on its side.
module sensorbench_port (
    input  wire        pixel_clock,
    input  wire        line_valid,
    input  wire        frame_valid,
    input  wire [15:0] data,

    input  wire        clk,
    input  wire        listen,
    input  wire        falling_edge,  // These three change only while nobody listens.
    input  wire        line_valid_low,
    input  wire        frame_valid_low,
    output reg         sample,
    output reg  [15:0] word,
    output reg         done,
    output reg         overrun
);
    reg [17:0] at_rise, at_fall, queue [0:15];
    reg [3:0]  written = 0, written_gray = 0;
    wire [3:0] next_written = written + 1'b1;

    always @(negedge pixel_clock) at_fall <= {frame_valid, line_valid, data};
    always @(posedge pixel_clock) begin
        at_rise        <= {frame_valid, line_valid, data};
        queue[written] <= falling_edge ? at_fall : at_rise;
        written        <= next_written;
        written_gray   <= next_written ^ next_written >> 1;
    end

    (* async_reg = "true" *) reg [3:0] gray_loose, gray_steady;
    reg [3:0]  available, taken;
    reg [17:0] entry;
    reg        has_entry, saw_gap, in_frame;

    wire [3:0] backlog = available - taken;
    wire       frame = entry[17] ^ frame_valid_low, line = entry[16] ^ line_valid_low;

    always @(posedge clk) begin
        {gray_steady, gray_loose} <= {gray_loose, written_gray};
        available <= gray_steady ^ gray_steady >> 1 ^ gray_steady >> 2 ^ gray_steady >> 3;
        overrun   <= backlog >= 8;
        has_entry <= backlog != 0;
        entry     <= queue[taken];
        if (backlog != 0) taken <= taken + 1'b1;

        // A frame that was under way when we began to listen is left out.
        word   <= entry[15:0];
        sample <= has_entry && saw_gap && frame && line;
        done   <= has_entry && in_frame && !frame;
        if (has_entry) {saw_gap, in_frame} <= {saw_gap || !frame, saw_gap && frame};

        if (!listen) {taken, has_entry, saw_gap, in_frame, overrun} <= {available, 4'd0};
    end
endmodule
